/** The requests to an OpenID Connect issuer. Its replies hold tokens, so no error quotes one. */
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { type IncomingMessage, request } from "node:http";
import { onAbort } from "../../../../ordering/abort.ts";
import { messageOf } from "../../../../ordering/quote.ts";
import { DeniedError, EndpointError } from "../../../errors.ts";
import { isObject } from "../../../resource/fields.ts";
import { Dialer } from "../../../transport/dialer.ts";
import { withTimeout } from "../timers.ts";
import { unreadableFile } from "./kubeconfig.ts";
import type { Tokens } from "./oidc_tokens.ts";
import { proxyFor } from "./proxy.ts";

const TIMEOUT_MS = 30_000;
const MAX_REPLY_BYTES = 1024 * 1024;
const MOST_REDIRECTS = 5;
/** The error codes of RFC 6749, section 5.2. */
const ERROR_CODE = /^(?:invalid_(?:request|client|grant|scope)|unauthorized_client|unsupported_grant_type)$/;

interface Reply {
  readonly status: number;
  readonly location: string | undefined;
  /** Empty unless the body is a JSON object. */
  readonly fields: Record<string, unknown>;
}

interface Post {
  readonly form: Record<string, string>;
  readonly headers?: Record<string, string>;
}

/** Throws `DeniedError` for a wrong setting or a refusal, and `EndpointError` for an issuer that is out of order. */
export class Issuer {
  readonly #url: URL;
  readonly #clientId: string;
  readonly #clientSecret: string;
  readonly #ca: Buffer | undefined;

  constructor(config: Record<string, string | undefined>) {
    const url = httpsUrlOf(config["idp-issuer-url"]);
    const clientId = config["client-id"];
    if (!url || !clientId) {
      throw new DeniedError(
        `The kubeconfig's auth-provider "oidc" needs a client-id and an https idp-issuer-url to renew its token`,
      );
    }
    this.#url = url;
    this.#clientId = clientId;
    this.#clientSecret = config["client-secret"] ?? "";
    this.#ca = authorityOf(config);
  }

  async refresh(refreshToken: string, signal: AbortSignal): Promise<Tokens> {
    const endpoint = await this.#tokenEndpoint(signal);
    const form = { grant_type: "refresh_token", refresh_token: refreshToken };
    // Issuers differ in where they want the client's name. Like Go's oauth2, this tries the header and then the form.
    const login = Buffer.from(`${formEncode(this.#clientId)}:${formEncode(this.#clientSecret)}`).toString("base64");
    const first = await this.#send(endpoint, signal, { form, headers: { authorization: `Basic ${login}` } });
    if (isGrant(first)) return tokensIn(first);
    const client = { client_id: this.#clientId, ...this.#clientSecret && { client_secret: this.#clientSecret } };
    const second = await this.#send(endpoint, signal, { form: { ...form, ...client } });
    if (isGrant(second)) return tokensIn(second);

    const { status, fields: { error } } = second.fields.error === "invalid_client" ? first : second;
    const reason = ERROR_CODE.test(String(error)) ? error : `HTTP ${status}`;
    throw new DeniedError(`The OIDC issuer ${this.#url.origin} refused to renew the token (${reason}); log in again`);
  }

  async #tokenEndpoint(signal: AbortSignal): Promise<URL> {
    let url = new URL(`${this.#url.href.replace(/\/$/, "")}/.well-known/openid-configuration`);
    for (let redirects = 0;; redirects++) {
      const { status, location, fields } = await this.#send(url, signal);
      const endpoint = status === 200 && httpsUrlOf(fields.token_endpoint);
      if (endpoint) return endpoint;
      const next = status >= 300 && status < 400 && redirects < MOST_REDIRECTS && httpsUrlOf(location, url);
      if (!next) {
        throw new DeniedError(`The OIDC issuer ${this.#url.origin} names no https token_endpoint (HTTP ${status})`);
      }
      url = next;
    }
  }

  async #send(url: URL, signal: AbortSignal, post?: Post): Promise<Reply> {
    signal.throwIfAborted();
    const route = { tls: { ca: this.#ca }, proxy: proxyFor(url, undefined) };
    const dialer = new Dialer(url, () => route);
    const stopListening = onAbort(signal, () => dialer.close());
    try {
      const reply = await withTimeout(TIMEOUT_MS, signal, () => exchange(dialer, url, post));
      if (!reply) throw new Error("timed out");
      if (reply.status >= 500 || reply.status === 429) throw new Error(`HTTP ${reply.status}`);
      return reply;
    } catch (error) {
      throw new EndpointError(`the OIDC issuer ${url.origin} cannot renew the token: ${messageOf(error)}`);
    } finally {
      stopListening();
      dialer.close();
    }
  }
}

async function exchange(dialer: Dialer, url: URL, post: Post | undefined): Promise<Reply> {
  const socket = await dialer.dial(["http/1.1"], (socket) => socket);
  const body = post && new URLSearchParams(post.form).toString();
  const headers = {
    host: url.host,
    accept: "application/json",
    "user-agent": "ratchet",
    ...body && { "content-type": "application/x-www-form-urlencoded", "content-length": body.length },
    ...post?.headers,
  };
  const options = { method: post ? "POST" : "GET", path: url.pathname + url.search, headers };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    request({ ...options, createConnection: () => socket }, resolve).on("error", reject).end(body);
  });
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of response) {
    bytes += chunk.length;
    if (bytes > MAX_REPLY_BYTES) throw new Error("its reply is too large");
    chunks.push(chunk);
  }
  const fields = jsonObjectIn(Buffer.concat(chunks).toString());
  return { status: response.statusCode!, location: response.headers.location, fields };
}

function jsonObjectIn(text: string): Record<string, unknown> {
  try {
    const value = JSON.parse(text);
    return isObject(value) ? value : {};
  } catch {
    return {};
  }
}

/** Some issuers answer a refusal with 200. */
function isGrant({ status, fields }: Reply): boolean {
  return status >= 200 && status < 300 && !fields.error;
}

function tokensIn({ fields }: Reply): Tokens {
  const tokenOf = (value: unknown) => typeof value === "string" && value !== "" ? value : undefined;
  return { idToken: tokenOf(fields.id_token), refreshToken: tokenOf(fields.refresh_token) };
}

function authorityOf(config: Record<string, string | undefined>): Buffer | undefined {
  const data = config["idp-certificate-authority-data"];
  const path = config["idp-certificate-authority"];
  if (data) return Buffer.from(data, "base64");
  try {
    return path ? readFileSync(path) : undefined;
  } catch (error) {
    throw unreadableFile("idp-certificate-authority", path!, error);
  }
}

function httpsUrlOf(text: unknown, base?: URL): URL | undefined {
  const url = typeof text === "string" && URL.canParse(text, base?.href) ? new URL(text, base) : undefined;
  return url?.protocol === "https:" ? url : undefined;
}

function formEncode(text: string): string {
  return new URLSearchParams({ "": text }).toString().slice(1);
}
