import { Buffer } from "node:buffer";
import type { Agent, RequestOptions } from "node:https";
import type { ConnectionOptions } from "node:tls";
import type { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { DeniedError } from "../../../errors.ts";
import { within } from "../patience.ts";
import { safeReasonOf } from "./kubeconfig.ts";

/** The driver reads its files on every call, so its answer is kept this long. A 401 cuts that short. */
const KEEP_MS = 5000;
/** Time for a plugin to have a person log in. One that hangs must not hold up every later call for good. */
const PATIENCE_MS = 120_000;

export interface Identity {
  readonly headers: Readonly<Record<string, string>>;
  readonly tls: ConnectionOptions;
  /** The driver's agent, if the cluster is behind a proxy. */
  readonly proxy?: Agent;
}

/** Who the client is at the moment: tokens rotate, and exec plugins run again when theirs expire. */
export class Credentials {
  readonly #client: KubeConfig;
  readonly #patienceMs: number;
  #identity: Promise<Identity> | undefined;
  #latest: Identity | undefined;
  #goodUntil = 0;

  constructor(client: KubeConfig, patienceMs = PATIENCE_MS) {
    this.#client = client;
    this.#patienceMs = patienceMs;
  }

  current(): Promise<Identity> {
    if (this.#identity && performance.now() < this.#goodUntil) return this.#identity;
    this.#goodUntil = Infinity;
    return this.#identity = this.#load().then((identity) => {
      this.#goodUntil = performance.now() + KEEP_MS;
      return this.#latest = identity;
    }, (error) => {
      this.#goodUntil = 0;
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
    // The driver has no call for this. It would keep a token file for a minute, and a plugin's token perhaps for ever.
    const { authenticators = [] } = this.#client as unknown as { authenticators?: Record<string, unknown>[] };
    for (const authenticator of authenticators) {
      if ("tokenCache" in authenticator) authenticator.tokenCache = {};
      if ("lastRead" in authenticator) authenticator.lastRead = null;
    }
  }

  async #load(): Promise<Identity> {
    const options: RequestOptions = {};
    const apply = () => this.#client.applyToHTTPSOptions(options).then(() => true);
    if (!await within(this.#patienceMs, new AbortController().signal, apply)) {
      throw Object.assign(new Error("timed out"), { code: "ETIMEDOUT" });
    }
    const headers: Record<string, string> = { "user-agent": "ratchet" };
    if (options.auth) headers.authorization = `Basic ${Buffer.from(options.auth).toString("base64")}`;
    for (const [name, value] of Object.entries(options.headers ?? {})) {
      headers[name.toLowerCase()] = String(value).trim();
    }
    if (Object.values(headers).some((value) => /[^ -~]/.test(value))) throw new TypeError("not a header value");

    const { ca, cert, key, servername, rejectUnauthorized } = options;
    return {
      headers,
      tls: Object.fromEntries(
        Object.entries({ ca, cert, key, servername, rejectUnauthorized }).filter(([, value]) => value !== undefined),
      ),
      proxy: this.#client.getCurrentCluster()?.proxyUrl ? options.agent as Agent : undefined,
    };
  }
}
