/**
 * Who calls which server: finds and checks the kubeconfig here, reads it in `file.ts`, and turns its user into headers
 * and certificates in `credentials.ts`. The rules are those of kubectl's library, client-go.
 *
 * @module
 */
import "./node_version_check.ts";
import { existsSync } from "node:fs";
import { basename, delimiter, join } from "node:path";
import process from "node:process";
import { findHomeDir, KubeConfig } from "@kubernetes/client-node/dist/config.js";
import type { ExecCredentialPluginPolicy } from "@kubernetes/client-node/dist/exec_credential_policy.js";
import { YAMLError } from "yaml";
import { quote } from "../../../../ordering/quote.ts";
import { DeniedError, InvalidError } from "../../../errors.ts";
import type { KubernetesOptions } from "../options.ts";
import { type KubeconfigFile, readKubeconfigFile, type User } from "./file.ts";
import { impersonationHeaders } from "./impersonation.ts";
import { proxyFor } from "./proxy.ts";

/** Where the driver points when it finds no configuration at all. */
const DRIVER_DEFAULT_SERVER = "http://localhost:8080";
const SERVICE_ACCOUNT_TOKEN = "/var/run/secrets/kubernetes.io/serviceaccount/token";
/** A private key in base64 is longer than this. */
const LONGEST_SHOWN_PATH = 150;

/** The driver's configuration. Ratchet runs exec plugins itself, so it must know the policy that is set for them. */
export class Client extends KubeConfig {
  pluginPolicy: ExecCredentialPluginPolicy | undefined;

  override setExecCredentialPluginPolicy(policy: ExecCredentialPluginPolicy | undefined): void {
    super.setExecCredentialPluginPolicy(policy);
    this.pluginPolicy = policy;
  }
}

/** Loads the kubeconfig and selects its context. Its errors are `InvalidError`s that quote no secret. */
export function loadKubeconfig({ kubeconfig, context }: KubernetesOptions): Client {
  for (const [name, value] of Object.entries({ kubeconfig, context })) {
    if (value === undefined || (typeof value === "string" && value !== "")) continue;
    throw new InvalidError(`${name} must be a string that is not empty, not ${quote(value)}`);
  }
  const client = new Client();
  try {
    if (kubeconfig === undefined) loadDefault(client, context);
    else client.loadFromOptions(readKubeconfigFile(kubeconfig));
  } catch (error) {
    throw error instanceof InvalidError ? error : unreadable(kubeconfig, error);
  }

  if (context !== undefined) client.setCurrentContext(context);
  if (!client.getCurrentCluster()) {
    const known = client.getContexts().map(({ name }) => quote(name)).join(", ") || "none";
    const wanted = client.getCurrentContext();
    const problem = wanted
      ? `has no context ${quote(wanted)} that names a cluster`
      : "has no current-context; set one, or add ?context=NAME to the URL";
    throw new InvalidError(`The kubeconfig ${problem}. Its contexts: ${known}`);
  }
  const user = client.getCurrentUser();
  if (user) checkUser(user);
  return client;
}

/** The API servers' URLs, checked and without repeats: the `servers` option, or else the context's server. */
export function serversOf(client: KubeConfig, { servers }: KubernetesOptions): URL[] {
  const cluster = client.getCurrentCluster()!, user = client.getCurrentUser();
  if (servers !== undefined && (!Array.isArray(servers) || servers.length === 0)) {
    throw new InvalidError("servers must be an array of one or more URLs");
  }
  return [...new Set<string>(servers ?? [contextServer(client)])].map((text) => {
    const url = URL.canParse(text) ? new URL(text) : undefined;
    if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
      throw new InvalidError("An API server's URL must have the form https://HOST[:PORT][/PATH]");
    }
    // kubectl would drop the credentials without a word, and so call as someone else.
    if (url.protocol === "http:" && !cluster.skipTLSVerify && user && hasCredentials(user)) {
      throw new InvalidError(
        `${url.origin} has no TLS to protect the credentials; use https, or a context with no user, ` +
          "or set insecure-skip-tls-verify in the kubeconfig",
      );
    }
    const { user: wanted } = client.getContextObject(client.getCurrentContext())!;
    if (url.protocol === "https:" && wanted && !user) {
      throw new InvalidError(`The kubeconfig's context names the user ${quote(wanted)}, but there is no such user`);
    }
    proxyFor(url, cluster.proxyUrl);
    return url;
  });
}

/** The part of a driver's error that is sure to hold no secret: a code such as `ENOENT`, or a flag that Deno wants. */
export function safeReasonOf(error: unknown): string | undefined {
  const { code, name, message } = (error ?? {}) as { code?: unknown; name?: string; message: string };
  if (name === "NotCapable") return `Deno needs ${/(--allow-[a-z]+) flag$/.exec(message)?.[1] ?? "a permission"}`;
  return typeof code === "string" && /^E[A-Z_]+$/.test(code) ? code : undefined;
}

/** The error for a file that a setting names. The path is left out if it may be a credential, put there by mistake. */
export function unreadableFile(setting: string, path: string, error: unknown): DeniedError {
  const maybeSecret = path.length > LONGEST_SHOWN_PATH || path.includes("\n") || /[a-z0-9]{16}/i.test(basename(path));
  const which = maybeSecret ? "" : ` ${quote(path)}`;
  return new DeniedError(
    `The kubeconfig's ${setting}${which} cannot be read: ${safeReasonOf(error) ?? "details withheld"}`,
  );
}

/** Loads what kubectl would: `$KUBECONFIG` or `~/.kube/config`, and if that names no cluster, the pod's account. */
function loadDefault(client: KubeConfig, context: string | undefined): void {
  const listed = process.env.KUBECONFIG?.split(delimiter).filter(Boolean) ?? [];
  const home = listed.length === 0 ? findHomeDir() : null;
  const files = (home ? [join(home, ".kube", "config")].filter(existsSync) : listed).flatMap(readIfPresent);
  // The driver takes the first entry of each name, so the first file to set something wins.
  client.loadFromOptions({
    clusters: files.flatMap(({ clusters }) => clusters),
    users: files.flatMap(({ users }) => users),
    contexts: files.flatMap(({ contexts }) => contexts),
    currentContext: files.find(({ currentContext }) => currentContext)?.currentContext ?? "",
  });
  if (client.getCurrentContext() || (context !== undefined && files.length > 0)) return;

  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = process.env;
  if (host && port && existsSync(SERVICE_ACCOUNT_TOKEN)) return client.loadFromCluster();
  if (files.length > 0) return;
  if (listed.length > 0) throw new InvalidError("The kubeconfig cannot be read: ENOENT");
  if (process.platform === "win32") client.loadFromDefault(); // The driver also looks inside WSL.
  if ((client.getCurrentCluster()?.server ?? DRIVER_DEFAULT_SERVER) === DRIVER_DEFAULT_SERVER) {
    throw new InvalidError(
      "Found no kubeconfig or service account that may be read; set KUBECONFIG, or add ?kubeconfig=PATH",
    );
  }
}

function readIfPresent(path: string): KubeconfigFile[] {
  try {
    return [readKubeconfigFile(path)];
  } catch (error) {
    if ((error as { code?: string }).code === "ENOENT") return [];
    throw unreadable(path, error);
  }
}

/** The error for a kubeconfig that cannot be read or parsed. */
function unreadable(path: string | undefined, error: unknown): InvalidError {
  // The parser's message quotes the file, secrets and all. So would the path, if it is the file's text by mistake.
  const which = path === undefined || /[\n{]/.test(path) ? "" : ` ${quote(path)}`;
  const line = error instanceof YAMLError ? error.linePos?.[0].line : undefined;
  const reason = safeReasonOf(error) ?? `it is not well formed${line ? ` at line ${line}` : ""}`;
  return new InvalidError(`The kubeconfig${which} cannot be read: ${reason}`);
}

/** The context's server. One with no scheme is `https:` if there are settings for TLS, and a query counts for nothing. */
function contextServer(client: KubeConfig): string {
  const { server, caData, caFile, skipTLSVerify } = client.getCurrentCluster()!;
  if (server.includes("://")) return server.replace(/[?#].*/s, "");
  const { certData, certFile } = client.getCurrentUser() ?? {};
  return `${caData || caFile || skipTLSVerify || certData || certFile ? "https" : "http"}://${server}`;
}

function hasCredentials({ token, username, password, certData, certFile, authProvider, exec }: User): boolean {
  return Boolean(token || username || password || certData || certFile || authProvider || exec);
}

/** Refuses, as kubectl does, a user whose settings leave it unclear who the caller is. */
function checkUser(user: User): void {
  const { name, token, username, password, certData, certFile, keyData, keyFile, authProvider, exec } = user;
  const refuse = (flaw: string) => {
    throw new InvalidError(`The kubeconfig's user ${quote(name)} ${flaw}`);
  };
  const hasTokenFile = authProvider?.name === "tokenFile";
  if ((token || hasTokenFile) && (username || password)) refuse("has both a token and a password");
  if (exec && authProvider && !hasTokenFile) refuse("has both an exec plugin and an auth-provider");
  if (exec && !exec.command) refuse("has an exec plugin with no command");
  if ((certData || certFile) && !keyData && !keyFile) refuse("has a client certificate with no key");
  impersonationHeaders(user);
}
