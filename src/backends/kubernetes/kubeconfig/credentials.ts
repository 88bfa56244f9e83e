import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import type { RequestOptions } from "node:https";
import { isIP } from "node:net";
import { checkServerIdentity, type ConnectionOptions } from "node:tls";
import type { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import {
  checkExecCredentialPluginPolicy,
  ExecCredentialPluginDeniedError,
} from "@kubernetes/client-node/dist/exec_credential_policy.js";
import { quote } from "../../../../ordering/quote.ts";
import { closedError } from "../../../../ordering/waits.ts";
import { DeniedError, EndpointError } from "../../../errors.ts";
import { withTimeout } from "../timers.ts";
import { type ExecConfig, type ExecCredential, isInteractive, runPlugin } from "./exec_plugin.ts";
import type { Cluster, User } from "./file.ts";
import { impersonationHeaders } from "./impersonation.ts";
import { type Client, safeReasonOf, unreadableFile } from "./kubeconfig.ts";
import { type IdToken, OidcLogin } from "./oidc.ts";

/** How long an identity is cached, since its files are read again each time. A 401 cuts that short. */
const CACHE_MS = 5000;
/** How long credentials may take to come, unless a person is at the terminal. A hang must not block calls for good. */
const TIMEOUT_MS = 120_000;
/** The longest time that a timer takes. */
const NO_TIMEOUT_MS = 2 ** 31 - 1;

/** The headers and TLS settings that authenticate a request. */
export interface Identity {
  readonly headers: Readonly<Record<string, string | string[]>>;
  readonly tls: ConnectionOptions;
  /** The cluster's `proxy-url`. */
  readonly proxyUrl?: string;
}

/** Supplies the client's current identity, which changes as tokens rotate and exec plugins run again. */
export class Credentials {
  readonly #client: KubeConfig & Partial<Client>;
  readonly #timeoutMs: number;
  readonly #lifetime = new AbortController();
  #identity: Promise<Identity> | undefined;
  #latest: Identity | undefined;
  #cachedUntil = 0;
  #plugin: Promise<unknown> | undefined;
  #issued: { readonly by: ExecConfig; readonly credential: ExecCredential } | undefined;
  #oidc: (IdToken & { readonly login: OidcLogin }) | undefined;
  #lastFileToken: string | undefined;

  constructor(client: KubeConfig, timeoutMs = TIMEOUT_MS) {
    this.#client = client;
    this.#timeoutMs = timeoutMs;
  }

  /**
   * The cached identity, or a newly loaded one. Rejects with `DeniedError` if it cannot be loaded, and with
   * `EndpointError` if that is for an outage of its issuer.
   */
  current(): Promise<Identity> {
    if (this.#identity && performance.now() < this.#cachedUntil) return this.#identity;
    if (this.#lifetime.signal.aborted) return Promise.reject(closedError());
    this.#cachedUntil = Infinity;
    return this.#identity = this.#load().then((identity) => {
      // A credential that has expired as it comes is still good for a moment, or every request would run the plugin.
      const expires = (this.#oidc ?? this.#issued?.credential)?.expires ?? Infinity;
      const validMs = Math.max(expires - Date.now(), CACHE_MS / 5);
      this.#cachedUntil = performance.now() + Math.min(CACHE_MS, validMs);
      return this.#latest = identity;
    }, (error) => {
      this.#cachedUntil = 0;
      if (this.#lifetime.signal.aborted) throw closedError();
      throw error instanceof EndpointError ? error : denialOf(error);
    });
  }

  /** Forgets an identity that the server refused, so that the next one comes from its source. */
  discard(refused: Identity): void {
    if (refused !== this.#latest) return;
    this.#oidc?.login.refuse(this.#oidc.token);
    this.#latest = undefined;
    this.#identity = undefined;
    this.#issued = undefined;
  }

  /** Stops a plugin that is running, and waits for it to exit. */
  async close(): Promise<void> {
    this.#lifetime.abort();
    await this.#plugin?.catch(() => {});
  }

  async #load(): Promise<Identity> {
    const cluster: Cluster = this.#client.getCurrentCluster()!;
    const user: User = this.#client.getCurrentUser() ?? { name: "" };
    const { authProvider, username } = user;
    const tokenFile = authProvider?.config?.tokenFile, exec = user.exec ?? authProvider?.config?.exec;
    const isOidc = authProvider?.name === "oidc";
    this.#oidc = undefined;
    const options = await this.#askDriver({
      ...user,
      token: tokenFile ? this.#readToken(tokenFile, user) : user.token,
      authProvider: tokenFile || exec || isOidc ? undefined : authProvider,
      exec: undefined,
      impersonateUser: undefined,
    }).catch((error) => {
      checkCertificateFiles(cluster, user);
      throw error;
    });

    const headers: Record<string, string> = { "user-agent": "ratchet" };
    if (username) {
      headers.authorization = `Basic ${Buffer.from(`${username}:${user.password ?? ""}`).toString("base64")}`;
    }
    for (const [name, value] of Object.entries(options.headers ?? {})) {
      headers[name.toLowerCase()] = String(value).trim();
    }
    // As for kubectl, a token, password or certificate in the kubeconfig takes the plugin's place.
    if (exec && !headers.authorization && !options.cert) {
      const { token, cert, key } = await this.#issue(exec, execClusterOf(cluster, options));
      if (token) headers.authorization = `Bearer ${token.trim()}`;
      Object.assign(options, { cert, key });
    } else if (isOidc && !headers.authorization && (!options.cert || authProvider.config?.["id-token"])) {
      const login = OidcLogin.of(user);
      const idToken = await this.#within(this.#timeoutMs, (signal) => login.idToken(user, signal));
      this.#oidc = { ...idToken, login };
      headers.authorization = `Bearer ${idToken.token.trim()}`;
    } else if (authProvider && !exec && !headers.authorization && !options.cert) {
      throw new DeniedError(`The kubeconfig's auth-provider ${quote(authProvider.name)} is unknown, or gave no token`);
    }
    if (Object.values(headers).some((value) => /[^ -~]/.test(value))) throw new TypeError("not a header value");

    const { ca, cert, key, servername, rejectUnauthorized } = options;
    const tls = { ca, cert, key: cert && key, rejectUnauthorized, ...expectedName(servername) };
    return {
      headers: { ...headers, ...impersonationHeaders(user) },
      tls: Object.fromEntries(Object.entries(tls).filter(([, value]) => value !== undefined)),
      proxyUrl: cluster.proxyUrl,
    };
  }

  /** The TLS settings and headers that the driver gives for `user`, with its auth providers and any that were added. */
  async #askDriver(user: User): Promise<RequestOptions> {
    const overrides = { getCurrentUser: () => user, createAgent: () => undefined };
    const driver: KubeConfig = Object.assign(Object.create(this.#client), overrides);
    const options: RequestOptions = {};
    return await this.#within(this.#timeoutMs, () => driver.applyToHTTPSOptions(options).then(() => options));
  }

  /** Reads a token file. While it is being replaced, the last token stands in. */
  #readToken(path: string, { fallbackToken }: User): string {
    try {
      const token = readFileSync(path, "utf8").trim();
      if (!token) throw new DeniedError(`The kubeconfig's token file ${quote(path)} is empty`);
      return this.#lastFileToken = token;
    } catch (error) {
      const token = this.#lastFileToken ?? fallbackToken;
      if (token) return token;
      throw error instanceof DeniedError ? error : unreadableFile("tokenFile", path, error);
    }
  }

  /** The plugin's last credential, or a new one if that has expired. */
  async #issue(config: ExecConfig, cluster: object): Promise<ExecCredential> {
    const command = checkExecCredentialPluginPolicy(this.#client.pluginPolicy, config.command);
    if (this.#issued?.by === config && Date.now() < this.#issued.credential.expires) return this.#issued.credential;
    const run = (signal: AbortSignal) => {
      signal.throwIfAborted();
      return this.#plugin = runPlugin({ ...config, command }, cluster, signal);
    };
    const credential = await this.#within(isInteractive(config) ? NO_TIMEOUT_MS : this.#timeoutMs, run);
    this.#issued = { by: config, credential };
    return credential;
  }

  async #within<R>(ms: number, work: (signal: AbortSignal) => Promise<R>): Promise<R> {
    const result = await withTimeout(ms, this.#lifetime.signal, work);
    if (!result) throw Object.assign(new Error("timed out"), { code: "ETIMEDOUT" });
    return result;
  }
}

/** The TLS settings for a `tls-server-name`. An address may not be sent as the server name, but can still be checked. */
function expectedName(servername: string | undefined): ConnectionOptions {
  if (!servername || !isIP(servername)) return { servername };
  return { servername: "", checkServerIdentity: (_, certificate) => checkServerIdentity(servername, certificate) };
}

/** The cluster as the exec protocol describes it. */
function execClusterOf(cluster: Cluster, { ca }: RequestOptions): object {
  return {
    server: cluster.server,
    "tls-server-name": cluster.tlsServerName,
    "insecure-skip-tls-verify": cluster.skipTLSVerify || undefined,
    "certificate-authority-data": (ca as Buffer | undefined)?.toString("base64"),
    "proxy-url": cluster.proxyUrl,
    "disable-compression": cluster.disableCompression || undefined,
    config: cluster.execConfig ?? null,
  };
}

/** Throws for the first certificate or key file that cannot be read, since the driver does not say which it was. */
function checkCertificateFiles({ caFile }: Cluster, { certFile, keyFile }: User): void {
  const files = { "certificate-authority": caFile, "client-certificate": certFile, "client-key": keyFile };
  for (const [setting, path] of Object.entries(files)) {
    try {
      if (path) readFileSync(path);
    } catch (error) {
      throw unreadableFile(setting, path!, error);
    }
  }
}

function denialOf(error: unknown): DeniedError {
  if (error instanceof DeniedError) return error;
  if (error instanceof ExecCredentialPluginDeniedError) {
    return new DeniedError(`The client's policy does not allow the exec plugin ${quote(error.command)}`);
  }
  // The driver's message may be an auth provider's output, and hold a token.
  return new DeniedError(
    `The kubeconfig's credentials could not be obtained (${safeReasonOf(error) ?? "details withheld"}); ` +
      "check its files and its exec plugin with kubectl",
  );
}
