import { Agent } from "node:http";
import type { Socket } from "node:net";
import type { Dialer } from "./dialer.ts";
import {
  cancelledError,
  IDLE_MS,
  PING_TIMEOUT_MS,
  pingTimeoutError,
  type Pool,
  type Receiver,
  type Request,
  type RequestHeaders,
} from "./http.ts";
import { Http1Call } from "./http1_call.ts";
import { Http1Exchange } from "./http1_exchange.ts";
import { Traffic } from "./traffic.ts";

const TICK_MS = 1000;

/** HTTP/1.1 connections, for a server or gateway that has no HTTP/2. Calls share them, but each stream needs its own. */
export class Http1Pool implements Pool {
  readonly capacity = 6;
  readonly #server: URL;
  readonly #dialer: Dialer;
  readonly #pingPath: string;
  readonly #streams = new Set<Http1Call>();
  readonly #traffic = new Traffic();
  #first: Socket | undefined;
  #agent = this.#newAgent();
  #ticker: ReturnType<typeof setInterval> | undefined;
  #probe: { readonly exchange: Http1Exchange; readonly backlogMs: number; ticks: number } | undefined;

  constructor(server: URL, dialer: Dialer, first: Socket, pingPath: string) {
    this.#server = server;
    this.#dialer = dialer;
    this.#first = first;
    this.#pingPath = pingPath;
  }

  get isOpen(): boolean {
    const { sockets, freeSockets } = this.#agent;
    const all = [this.#first, ...Object.values(sockets).flat(), ...Object.values(freeSockets).flat()];
    return all.some((socket) => socket?.destroyed === false);
  }

  send(request: Request, headers: RequestHeaders, receiver: Receiver, isEndless: boolean): Promise<() => void> {
    if (request.signal.aborted) return Promise.reject(cancelledError());
    const call: Http1Call = new Http1Call({
      isRead: request.method === "GET",
      isEndless,
      start: (receiver) => this.#exchange(request, headers, receiver, isEndless ? undefined : this.#traffic),
      onDeadConnection: () => this.retire(),
    }, {
      ...receiver,
      end: (error) => {
        this.#streams.delete(call);
        receiver.end(error);
      },
    });
    if (isEndless) {
      this.#streams.add(call);
      this.#ticker ??= setInterval(() => this.#tick(), TICK_MS);
    }
    return Promise.resolve(() => call.fail(cancelledError()));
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

  #exchange(request: Omit<Request, "signal">, headers: RequestHeaders, receiver: Receiver, traffic?: Traffic) {
    return new Http1Exchange(this.#agent, request, { ...headers, host: this.#server.host }, receiver, traffic);
  }

  /** The dialer adds TLS and the proxy, so to the agent every server is a plain one. */
  #newAgent(): Agent {
    const agent = new Agent({ keepAlive: true, maxFreeSockets: 8, timeout: IDLE_MS });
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
    if (!this.#probe) return this.#startProbe();
    this.#probe.ticks++;
    if (this.#probe.ticks * TICK_MS < PING_TIMEOUT_MS + this.#probe.backlogMs) return;
    for (const stream of this.#streams) stream.fail(pingTimeoutError(PING_TIMEOUT_MS));
    this.#stopProbing();
    this.retire();
  }

  #startProbe(): void {
    const exchange = this.#exchange({ method: "GET", path: this.#pingPath }, {}, {
      head() {},
      data() {},
      end: () => this.#probe = undefined,
    });
    this.#probe = { exchange, ticks: 0, backlogMs: this.#traffic.backlogMs };
  }

  #stopProbing(): void {
    clearInterval(this.#ticker);
    this.#ticker = undefined;
    this.#probe?.exchange.finish(cancelledError());
  }
}
