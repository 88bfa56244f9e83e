import { Agent, request as httpRequest } from "node:http";
import type { Socket } from "node:net";
import type { Dialer } from "./dialer.ts";
import {
  cancelledError,
  connectionError,
  PING_TIMEOUT_MS,
  pingTimeoutError,
  type Pool,
  type Receiver,
  type Request,
  type RequestHeaders,
} from "./http.ts";

const TICK_MS = 1000;

/** HTTP/1.1 connections, for a server or gateway that has no HTTP/2. Calls share them, but each stream needs its own. */
export class Http1Pool implements Pool {
  readonly capacity = 6;
  readonly #server: URL;
  readonly #dialer: Dialer;
  readonly #pingPath: string;
  readonly #streams = new Set<(error: Error) => void>();
  #first: Socket | undefined;
  #agent = this.#newAgent();
  #ticker: ReturnType<typeof setInterval> | undefined;
  #probe: { ticks: number; cancel(): void } | undefined;

  constructor(server: URL, dialer: Dialer, first: Socket, pingPath: string) {
    this.#server = server;
    this.#dialer = dialer;
    this.#first = first;
    this.#pingPath = pingPath;
  }

  send(request: Request, headers: RequestHeaders, receiver: Receiver, endless: boolean): Promise<() => void> {
    if (request.signal.aborted) return Promise.reject(cancelledError(true));
    request.onSend?.();
    const finish = this.#exchange(request, headers, {
      ...receiver,
      end: (error) => (this.#streams.delete(finish), receiver.end(error)),
    });
    if (endless) {
      this.#streams.add(finish);
      this.#ticker ??= setInterval(() => this.#tick(), TICK_MS);
    }
    return Promise.resolve(() => finish(cancelledError(false)));
  }

  retire(): void {
    const old = this.#agent;
    this.#agent = this.#newAgent();
    old.maxFreeSockets = 0;
    for (const socket of Object.values(old.freeSockets).flat()) socket?.destroy();
  }

  close(): void {
    this.#stopProbing();
    this.#agent.destroy();
  }

  #exchange(request: Omit<Request, "signal">, headers: RequestHeaders, receiver: Receiver) {
    const { method, path, body } = request;
    const length = body && { "content-length": new TextEncoder().encode(body).length };
    const all = { ...headers, ...length, host: this.#server.host };
    const outgoing = httpRequest({ agent: this.#agent, method, path, headers: all });
    // Deno sends a request again if a reused socket breaks under it, even a write that the server has applied.
    Object.defineProperty(outgoing, "reusedSocket", { get: () => false, set() {} });
    let finished = false;
    const finish = (error?: Error) => {
      if (finished) return;
      finished = true;
      if (error) outgoing.destroy();
      receiver.end(error);
    };
    outgoing.on("error", (error) => finish(connectionError(error)));
    outgoing.on("response", (reply) => {
      receiver.head(reply.statusCode!, reply.headers);
      reply.on("data", (chunk) => finished || receiver.data(chunk));
      reply.on("error", (error) => finish(connectionError(error)));
      reply.on("end", () => finish());
    });
    outgoing.end(body);
    return finish;
  }

  /** The dialer adds TLS and the proxy, so to the agent every server is a plain one. */
  #newAgent(): Agent {
    const agent = new Agent({ keepAlive: true, maxFreeSockets: 8 });
    agent.createConnection = (_options, done) => {
      const first = this.#first;
      this.#first = undefined;
      if (first?.destroyed === false) return first;
      this.#dialer.dial(["http/1.1"], (socket) => socket)
        .then((socket) => done!(null, socket), (error) => done!(error, undefined!));
    };
    return agent;
  }

  /** HTTP/1.1 has no ping, so while streams are open, any reply to a small request stands in for one. */
  #tick(): void {
    if (this.#streams.size === 0) return this.#stopProbing();
    if (!this.#probe) {
      const finish = this.#exchange({ method: "GET", path: this.#pingPath }, {}, {
        head() {},
        data() {},
        end: () => this.#probe = undefined,
      });
      this.#probe = { ticks: 0, cancel: () => finish(cancelledError(false)) };
    } else if (++this.#probe.ticks * TICK_MS >= PING_TIMEOUT_MS) {
      for (const finish of this.#streams) finish(pingTimeoutError(PING_TIMEOUT_MS));
      this.#stopProbing();
      this.retire();
    }
  }

  #stopProbing(): void {
    clearInterval(this.#ticker);
    this.#ticker = undefined;
    this.#probe?.cancel();
  }
}
