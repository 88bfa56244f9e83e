import "./node_version_check.ts";
import { readFileSync } from "node:fs";
import { delimiter, dirname, resolve } from "node:path";
import process from "node:process";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { parse } from "yaml";
import { quote } from "../../../../ordering/quote.ts";
import { InvalidError } from "../../../errors.ts";
import type { KubernetesOptions } from "../options.ts";

/** Where the driver points when it finds no configuration at all. */
const DRIVER_DEFAULT_SERVER = "http://localhost:8080";

/** Loads the kubeconfig and selects its context. Its errors are `InvalidError`s that quote no secret. */
export function loadKubeconfig({ kubeconfig, context }: KubernetesOptions): KubeConfig {
  for (const [name, value] of Object.entries({ kubeconfig, context })) {
    if (value === undefined || (typeof value === "string" && value !== "")) continue;
    throw new InvalidError(`${name} must be a string that is not empty, not ${quote(value)}`);
  }
  let client: KubeConfig;
  try {
    client = readKubeconfig(kubeconfig);
  } catch (error) {
    // The parser's message quotes the file, secrets and all. So would the path, if it is the file's text by mistake.
    const which = kubeconfig === undefined || /[\n{]/.test(kubeconfig) ? "" : ` ${quote(kubeconfig)}`;
    throw new InvalidError(`The kubeconfig${which} cannot be read: ${safeReasonOf(error) ?? "it is not well formed"}`);
  }

  const found = client.getCurrentCluster();
  if (kubeconfig === undefined && found?.server === DRIVER_DEFAULT_SERVER && !found.skipTLSVerify) {
    throw new InvalidError(
      "Found no kubeconfig or service account that may be read; set KUBECONFIG, or add ?kubeconfig=PATH",
    );
  }
  if (context !== undefined) client.setCurrentContext(context);
  if (!client.getCurrentCluster()) {
    const known = client.getContexts().map(({ name }) => quote(name)).join(", ") || "none";
    const wanted = quote(client.getCurrentContext() ?? "");
    throw new InvalidError(`The kubeconfig has no context ${wanted} that names a cluster. Its contexts: ${known}`);
  }
  return client;
}

/** The API servers' URLs, checked and without repeats: the `servers` option, or else the context's server. */
export function serversOf(client: KubeConfig, { servers }: KubernetesOptions): URL[] {
  const cluster = client.getCurrentCluster()!;
  if (servers !== undefined && (!Array.isArray(servers) || servers.length === 0)) {
    throw new InvalidError("servers must be an array of one or more URLs");
  }
  return [...new Set<string>(servers ?? [cluster.server])].map((text) => {
    const url = URL.canParse(text) ? new URL(text) : undefined;
    if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
      throw new InvalidError("An API server's URL must have the form https://HOST[:PORT][/PATH]");
    }
    if (url.protocol === "http:" && !cluster.skipTLSVerify) {
      throw new InvalidError(`${url.origin} has no TLS; use https, or set insecure-skip-tls-verify in the kubeconfig`);
    }
    return url;
  });
}

/** The part of a driver's error that is sure to hold no secret: a code such as `ENOENT`, or a flag that Deno wants. */
export function safeReasonOf(error: unknown): string | undefined {
  const { code, name, message } = (error ?? {}) as { code?: unknown; name?: string; message: string };
  if (name === "NotCapable") return `Deno needs ${/(--allow-[a-z]+) flag$/.exec(message)?.[1] ?? "a permission"}`;
  return typeof code === "string" && /^E[A-Z_]+$/.test(code) ? code : undefined;
}

/**
 * A `KubeConfig` that honours a user's `tokenFile`. The driver drops that field, and so would call anonymously. It does
 * read and rotate a token file that an auth provider names, so the field is rewritten as one.
 */
class TokenFileKubeConfig extends KubeConfig {
  override loadFromFile(path: string): void {
    super.loadFromFile(path);
    const text = readFileSync(path, "utf8");
    if (!text.includes("tokenFile")) return;
    // A warning would print a line of the file.
    const { users } = parse(text, { logLevel: "error", merge: true });
    this.users = this.users.map((user, i) => {
      const file = users[i].user?.tokenFile;
      if (!file) return user;
      const config = { tokenFile: resolve(dirname(path), file) };
      return { ...user, token: undefined, authProvider: { name: "tokenFile", config } };
    });
  }
}

/** Reads the file at `path`, or else what kubectl would. Its errors may quote secrets. */
function readKubeconfig(path: string | undefined): KubeConfig {
  const paths = path === undefined ? process.env.KUBECONFIG?.split(delimiter).filter(Boolean) ?? [] : [path];
  const config = new TokenFileKubeConfig();
  if (paths.length === 0) config.loadFromDefault();
  else mergeFiles(config, paths);
  return config;
}

/**
 * Merges kubeconfig files as kubectl does: the first file to set something wins. The driver would take the last one's
 * current context.
 */
function mergeFiles(config: KubeConfig, paths: readonly string[]): void {
  let missing = 0;
  for (const path of paths) {
    const file = new TokenFileKubeConfig();
    try {
      file.loadFromFile(path);
    } catch (error) {
      if ((error as { code?: string }).code !== "ENOENT" || ++missing === paths.length) throw error;
    }
    config.clusters.push(...file.clusters);
    config.users.push(...file.users);
    config.contexts.push(...file.contexts);
    config.currentContext ||= file.currentContext;
  }
}
