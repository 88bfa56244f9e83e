import { Buffer } from "node:buffer";
import { onAbort } from "../../../../ordering/abort.ts";
import { closedError } from "../../../../ordering/waits.ts";
import { EndpointError, TooLargeError } from "../../../errors.ts";
import { Dialer } from "../../../transport/dialer.ts";
import {
  cancelledError,
  type Pool,
  type Receiver,
  type Request,
  type RequestHeaders,
} from "../../../transport/http.ts";
import { openPool } from "../../../transport/open_pool.ts";
import type { Transfer } from "../../../transport/traffic.ts";
import type { Credentials, Identity } from "../kubeconfig/credentials.ts";
import { proxyFor } from "../kubeconfig/proxy.ts";
import { CallQueue } from "./call_queue.ts";
import { progressOf } from "./progress.ts";

const MAX_REPLY_BYTES = 256 * 1024 * 1024;
const MAX_REFUSAL_BYTES = 4 * 1024 * 1024;
const REDIAL_INTERVAL_MS = 250;
/** Large writes go a few at a time. Sharing a slow link, they would all be under way at their deadline. */
const LARGE_BODY_BYTES = 128 * 1024;
const MOST_UPLOADS = 2;

export interface Response {
  readonly status: number;
  readonly text: string;
  readonly retryAfter?: string;
  readonly contentType?: string;
}

/** A request to the API server. */
export interface ApiRequest extends Request {
  /** Sends it as the kubeconfig's own user, whomever that user impersonates otherwise. */
  readonly skipsImpersonation?: boolean;
  /** It is a user's write, which is never sent again before it has been settled. */
  readonly isSentOnce?: boolean;
}

/** Takes the body of a stream that the server has accepted. */
export type Sink = Omit<Receiver, "head">;

/** Authenticated HTTP to one API server, over connections that are kept. */
export class Transport {
  /** When a request last got its whole reply. */
  answeredAt = 0;
  readonly #server: URL;
  readonly #prefix: string;
  readonly #credentials: Credentials;
  readonly #dialer: Dialer;
  /** Reads queue apart from writes, which can hang in a webhook. */
  readonly #reads = new CallQueue();
  readonly #writes = new CallQueue();
  readonly #uploads = new CallQueue();
  /** The identity that the connections in use were opened with, or a later one with the same certificate. */
  #identity: Identity | undefined;
  #pool: Pool | undefined;
  #negotiating: Promise<Pool> | undefined;
  #nextRedial = 0;
  #closed = false;

  constructor(server: URL, credentials: Credentials) {
    this.#server = server;
    this.#prefix = server.pathname.replace(/\/$/, "");
    this.#credentials = credentials;
    this.#dialer = new Dialer(server, async () => {
      const identity = await credentials.current();
      const { tls, proxyUrl } = identity;
      this.#identity ??= identity;
      return { tls, proxy: proxyFor(server, proxyUrl) };
    });
  }

  /** Changes whenever the server may have restarted. */
  get epoch(): number {
    return this.#dialer.opened;
  }

  /** With a `sink`, a 200 resolves at once and its body goes there. */
  async send(request: ApiRequest, sink?: Sink): Promise<Response> {
    const { capacity } = this.#pool ?? await this.#negotiate();
    if (sink) return await this.#sendAuthenticated(request, sink);
    const send = () => this.#sendAuthenticated(request);
    if (request.method === "GET") return await this.#reads.run(capacity, request.signal, send);
    const isLarge = (request.body?.length ?? 0) > LARGE_BODY_BYTES;
    return await (isLarge
      ? this.#uploads.run(MOST_UPLOADS, request.signal, send)
      : this.#writes.run(capacity, request.signal, send));
  }

  close(): void {
    this.#closed = true;
    this.#pool?.close();
    this.#dialer.close();
  }

  /** Moves new requests to new connections, since behind a balancer or a name those may reach a healthier server. */
  redial(): void {
    if (performance.now() < this.#nextRedial) return;
    this.#nextRedial = performance.now() + REDIAL_INTERVAL_MS;
    this.#pool?.retire();
  }

  async #sendAuthenticated(request: ApiRequest, sink?: Sink): Promise<Response> {
    const identity = await this.#credentials.current();
    const pool = this.#poolFor(identity) ?? await this.#negotiate();
    const { epoch } = this;
    const response = await this.#exchange(pool, identity, request, sink).catch((error) => {
      // The server may close a kept connection just as it is used. Only a read can simply go again.
      const wasKept = error instanceof EndpointError && !error.transient && epoch === this.epoch;
      if (!wasKept || request.method !== "GET" || request.signal.aborted) throw error;
      return this.#exchange(pool, identity, request, sink);
    });
    if (response.status >= 500) this.redial();
    if (response.status !== 401) return response;

    this.#credentials.discard(identity);
    if (request.isSentOnce) return response;
    const renewed = await this.#credentials.current();
    return await this.#exchange(this.#poolFor(renewed) ?? await this.#negotiate(), renewed, request, sink);
  }

  /** The pool, while it has a connection for this identity. After that, the server may choose another version of HTTP. */
  #poolFor(identity: Identity): Pool | undefined {
    // A certificate is shown only as a connection opens.
    const hasNewCertificate = identity !== this.#identity &&
      String(identity.tls.cert) !== String(this.#identity?.tls.cert);
    if (hasNewCertificate) this.#pool?.retire();
    this.#identity = identity;
    return this.#pool?.isOpen ? this.#pool : undefined;
  }

  #negotiate(): Promise<Pool> {
    if (this.#closed) return Promise.reject(closedError());
    return this.#negotiating ??= openPool(this.#server, this.#dialer, `${this.#prefix}/livez/ping`)
      .then((pool) => this.#pool = pool)
      .finally(() => this.#negotiating = undefined);
  }

  #exchange(pool: Pool, identity: Identity, request: ApiRequest, sink?: Sink): Promise<Response> {
    if (this.#closed) return Promise.reject(cancelledError());
    const headers: RequestHeaders = { ...identity.headers, accept: request.accept ?? "application/json" };
    if (request.skipsImpersonation) {
      for (const name in headers) if (name.startsWith("impersonate-")) delete headers[name];
    }
    if (request.body) headers["content-type"] = "application/json";

    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      const progress = progressOf(request.signal);
      const transfers: Transfer[] = [];
      let status = 0;
      let bytes = 0;
      let ended = false;
      let retryAfter: string | undefined;
      let contentType: string | undefined;
      let cancel: (() => void) | undefined;
      let stopListening: (() => void) | undefined;
      const receiver: Receiver = {
        head(code, fields) {
          status = code;
          retryAfter = fields["retry-after"];
          contentType = fields["content-type"];
          if (sink && status === 200) resolve({ status, text: "" });
        },
        data(chunk) {
          if (sink && status === 200) return sink.data(chunk);
          chunks.push(chunk);
          if ((bytes += chunk.length) <= (status < 300 ? MAX_REPLY_BYTES : MAX_REFUSAL_BYTES)) return;
          if (status < 300) reject(new TooLargeError(`The server's reply is larger than ${MAX_REPLY_BYTES} bytes`));
          cancel?.();
        },
        end: (error) => {
          ended = true;
          for (const transfer of transfers) progress?.delete(transfer);
          if (!error) this.answeredAt = performance.now();
          stopListening?.();
          if (sink && status === 200) return sink.end(error);
          if (error) return reject(error);
          const text = (chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)).toString();
          resolve({ status, retryAfter, contentType, text: status < 300 ? text : redact(text, identity) });
        },
      };
      const onSend = (transfer: Transfer | undefined) => {
        request.onSend?.(transfer);
        if (!transfer) return;
        transfers.push(transfer);
        progress?.add(transfer);
      };
      const sent = { ...request, path: this.#prefix + request.path, onSend };
      pool.send(sent, headers, receiver, sink !== undefined).then((stop) => {
        cancel = stop;
        if (request.signal.aborted) stop();
        else if (!ended) stopListening = onAbort(request.signal, stop);
      }, reject);
    });
  }
}

/** A gateway's error page may echo the request's headers. */
function redact(text: string, { headers }: Identity): string {
  const secret = String(headers.authorization ?? "").replace(/^\w+ /, "");
  // Anything shorter would also match the words of an honest reply.
  return secret.length >= 8 ? text.replaceAll(secret, "[redacted]") : text;
}
