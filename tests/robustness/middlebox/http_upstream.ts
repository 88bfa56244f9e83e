import { Buffer } from "node:buffer";
import * as http2 from "node:http2";
import { deferCloseOnGoaway } from "../../../ordering/goaway.ts";

/** A copy that has no reply by then is given up, so that a fault can end. */
const TIMEOUT_MS = 8000;

export type Headers = http2.IncomingHttpHeaders;

export interface HttpReply {
  status: number;
  headers: Headers;
  body: Buffer;
  trailers?: Headers;
}

/** One server behind the middlebox. Its HTTP/2 connection outlives the clients', so a copy can arrive after them. */
export class HttpUpstream {
  readonly #origin: string;
  readonly #ca: string | undefined;
  readonly #sessions = new Set<http2.ClientHttp2Session>();
  #current: http2.ClientHttp2Session | undefined;

  constructor(endpoint: string, ca?: string) {
    this.#origin = `${ca ? "https" : "http"}://${endpoint}`;
    this.#ca = ca;
  }

  open(headers: Headers): http2.ClientHttp2Stream {
    return this.#session().request(headers, { endStream: headers[":method"] === "GET" }).on("error", () => {});
  }

  /** Gives nothing unless the whole reply came. */
  send(headers: Headers, body: Buffer): Promise<HttpReply | undefined> {
    const stream = this.open(headers);
    const session = stream.session;
    const chunks: Buffer[] = [];
    let head: Headers | undefined;
    let trailers: Headers | undefined;
    if (headers[":method"] !== "GET") stream.end(body);
    return new Promise<HttpReply | undefined>((resolve) => {
      const timer = setTimeout(() => stream.close(http2.constants.NGHTTP2_CANCEL), TIMEOUT_MS);
      stream.on("trailers", (fields) => trailers = endToEnd(fields));
      stream.on("response", (fields) => {
        head = fields;
        stream.on("data", (chunk) => chunks.push(chunk as Buffer));
      });
      stream.on("close", () => {
        clearTimeout(timer);
        if (!head || stream.rstCode || session?.destroyed) return resolve(undefined);
        resolve({ status: Number(head[":status"]), headers: endToEnd(head), body: Buffer.concat(chunks), trailers });
      });
    });
  }

  close(): void {
    for (const session of this.#sessions) session.destroy();
  }

  #session(): http2.ClientHttp2Session {
    if (this.#current && !this.#current.closed && !this.#current.destroyed) return this.#current;
    const session = http2.connect(this.#origin, { ca: this.#ca });
    session.on("error", () => {}).on("close", () => this.#sessions.delete(session));
    deferCloseOnGoaway(session);
    session.on("goaway", () => {
      if (this.#current === session) this.#current = undefined;
    });
    session.on("connect", (_, socket) => socket.setNoDelay(true));
    this.#sessions.add(session);
    this.#current = session;
    return session;
  }
}

/** The fields that a proxy passes on. */
export function endToEnd(headers: Headers): Headers {
  const isPerHop = (name: string) => /^(:|(host|connection|keep-alive|transfer-encoding|content-length)$)/.test(name);
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !isPerHop(name)));
}
