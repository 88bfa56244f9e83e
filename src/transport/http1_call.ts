import { PING_AFTER_MS, PING_TIMEOUT_MS, pingTimeoutError, type Receiver } from "./http.ts";
import type { Http1Exchange } from "./http1_exchange.ts";

const LOOK_INTERVAL_MS = 500;

/** What a call needs of its pool. */
export interface CallOptions {
  readonly isRead: boolean;
  /** Its reply is a stream, which may be silent for any time once it has begun. */
  readonly isEndless: boolean;
  start(receiver: Receiver): Http1Exchange;
  /** Hears that a kept connection seems dead. Whatever forgot that one has probably forgotten the others. */
  onDeadConnection(): void;
}

/**
 * One request, with what stands in for a ping, which HTTP/1.1 lacks. A dead connection looks like a slow server, so a
 * read that is silent on a kept one is also sent on a new one, and the first reply to begin is taken.
 */
export class Http1Call {
  readonly #options: CallOptions;
  readonly #receiver: Receiver;
  readonly #exchanges = new Set<Http1Exchange>();
  readonly #ticker = setInterval(() => this.#look(), LOOK_INTERVAL_MS);
  #wasSuspected = false;

  constructor(options: CallOptions, receiver: Receiver) {
    this.#options = options;
    this.#receiver = receiver;
    try {
      this.#start();
    } catch (error) {
      clearInterval(this.#ticker);
      throw error;
    }
  }

  fail(error: Error): void {
    for (const exchange of this.#exchanges) exchange.finish(error);
  }

  #start(): void {
    const exchange: Http1Exchange = this.#options.start({
      head: (status, headers) => {
        if (this.#options.isEndless) clearInterval(this.#ticker);
        for (const other of this.#exchanges) if (other !== exchange) other.finish(pingTimeoutError(PING_AFTER_MS));
        this.#receiver.head(status, headers);
      },
      data: (chunk) => this.#receiver.data(chunk),
      end: (error) => {
        this.#exchanges.delete(exchange);
        if (this.#exchanges.size > 0) return;
        clearInterval(this.#ticker);
        this.#receiver.end(error);
      },
    });
    this.#exchanges.add(exchange);
  }

  #look(): void {
    const [exchange] = this.#exchanges;
    if (exchange.hasReply) return this.#failIfCutOff(exchange);
    if (this.#wasSuspected || !exchange.isOnKeptConnection || exchange.silentMs < PING_AFTER_MS) return;
    this.#wasSuspected = true;
    this.#options.onDeadConnection();
    if (this.#options.isRead) this.#start();
  }

  #failIfCutOff(exchange: Http1Exchange): void {
    const limitMs = PING_AFTER_MS + PING_TIMEOUT_MS;
    if (exchange.silentMs < limitMs) return;
    this.#options.onDeadConnection();
    exchange.finish(pingTimeoutError(limitMs));
  }
}
