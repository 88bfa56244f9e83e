import { Buffer } from "node:buffer";
import type { RequestOptions } from "node:https";
import type { ConnectionOptions } from "node:tls";
import type { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { DeniedError } from "../../../errors.ts";
import { withTimeout } from "../timers.ts";
import { safeReasonOf } from "./kubeconfig.ts";

/** How long an identity is cached, since the driver reads its files on every call. A 401 cuts that short. */
const CACHE_MS = 5000;
/** How long an exec plugin may run: enough for a person to log in, yet one that hangs cannot block calls for good. */
const PLUGIN_TIMEOUT_MS = 120_000;

/** The headers and TLS settings that authenticate a request. */
export interface Identity {
  readonly headers: Readonly<Record<string, string>>;
  readonly tls: ConnectionOptions;
  /** The proxy that the cluster is behind, if any. */
  readonly proxy?: URL;
}

/** Supplies the client's current identity, which changes as tokens rotate and exec plugins run again. */
export class Credentials {
  readonly #client: KubeConfig;
  readonly #timeoutMs: number;
  #identity: Promise<Identity> | undefined;
  #latest: Identity | undefined;
  #cachedUntil = 0;

  constructor(client: KubeConfig, timeoutMs = PLUGIN_TIMEOUT_MS) {
    this.#client = client;
    this.#timeoutMs = timeoutMs;
  }

  /** The cached identity, or a newly loaded one. Rejects with `DeniedError` if it cannot be loaded. */
  current(): Promise<Identity> {
    if (this.#identity && performance.now() < this.#cachedUntil) return this.#identity;
    this.#cachedUntil = Infinity;
    return this.#identity = this.#load().then((identity) => {
      this.#cachedUntil = performance.now() + CACHE_MS;
      return this.#latest = identity;
    }, (error) => {
      this.#cachedUntil = 0;
      // The driver's message is the plugin's output, which may hold a token.
      throw new DeniedError(
        `The kubeconfig's credentials could not be obtained (${safeReasonOf(error) ?? "details withheld"}); ` +
          "check its files and its exec plugin with kubectl",
      );
    });
  }

  /** Forgets an identity that the server refused, so that the next one comes from its source. */
  discard(refused: Identity): void {
    if (refused !== this.#latest) return;
    this.#latest = this.#identity = undefined;
    // Clears the driver's private caches, for which it has no method. It would keep a token file's contents for a
    // minute, and a plugin's token perhaps for ever.
    const { authenticators = [] } = this.#client as unknown as { authenticators?: Record<string, unknown>[] };
    for (const authenticator of authenticators) {
      if ("tokenCache" in authenticator) authenticator.tokenCache = {};
      if ("lastRead" in authenticator) authenticator.lastRead = null;
    }
  }

  async #load(): Promise<Identity> {
    const options: RequestOptions = {};
    const apply = () => this.#client.applyToHTTPSOptions(options).then(() => true);
    if (!await withTimeout(this.#timeoutMs, new AbortController().signal, apply)) {
      throw Object.assign(new Error("timed out"), { code: "ETIMEDOUT" });
    }
    const headers: Record<string, string> = { "user-agent": "ratchet" };
    if (options.auth) headers.authorization = `Basic ${Buffer.from(options.auth).toString("base64")}`;
    for (const [name, value] of Object.entries(options.headers ?? {})) {
      headers[name.toLowerCase()] = String(value).trim();
    }
    if (Object.values(headers).some((value) => /[^ -~]/.test(value))) throw new TypeError("not a header value");

    const proxyUrl = this.#client.getCurrentCluster()?.proxyUrl;
    const { ca, cert, key, servername, rejectUnauthorized } = options;
    return {
      headers,
      tls: Object.fromEntries(
        Object.entries({ ca, cert, key, servername, rejectUnauthorized }).filter(([, value]) => value !== undefined),
      ),
      proxy: proxyUrl ? new URL(proxyUrl) : undefined,
    };
  }
}
