import { Buffer } from "node:buffer";
import { EndpointError } from "../errors.ts";
import type { Dialer } from "./dialer.ts";
import { cancelledError, type Pool, type Receiver, type Request, type RequestHeaders } from "./http.ts";
import { Http2Connection } from "./http2_connection.ts";

/**
 * HTTP/2 connections to one server. It fills each before it opens another. Streams with no end have connections of their
 * own, so that no call waits behind a watch's backlog on a slow link.
 */
export class Http2Pool implements Pool {
  readonly capacity = 96;
  readonly #origin: string;
  readonly #dialer: Dialer;
  readonly #connections = new Set<Http2Connection>();
  readonly #forEndless = new WeakSet<Http2Connection>();
  readonly #growing = new Map<boolean, Promise<void>>();

  /** `first` is the connection on which the server agreed to HTTP/2. */
  constructor(origin: string, dialer: Dialer, first: Http2Connection) {
    this.#origin = origin;
    this.#dialer = dialer;
    this.#add(first);
  }

  get isOpen(): boolean {
    for (const connection of this.#connections) if (connection.isOpen) return true;
    return false;
  }

  async send(request: Request, headers: RequestHeaders, receiver: Receiver, isEndless = false): Promise<() => void> {
    const { method, path, signal } = request;
    const body = request.body ? Buffer.from(request.body) : undefined;
    while (!signal.aborted) {
      for (const connection of this.#connections) {
        if (!connection.hasRoom || this.#forEndless.has(connection) !== isEndless) continue;
        const stream = connection.send({ ":method": method, ":path": path, ...headers }, body, receiver, isEndless);
        request.onSend?.(stream.transfer);
        return () => stream.cancel();
      }
      const growing = this.#growing.get(isEndless) ??
        this.#grow(isEndless).finally(() => this.#growing.delete(isEndless));
      this.#growing.set(isEndless, growing);
      await growing;
    }
    throw cancelledError();
  }

  retire(): void {
    for (const connection of this.#connections) connection.retire();
  }

  /** Retired connections end when the dialer closes their sockets. */
  close(): void {
    for (const connection of this.#connections) connection.destroy();
  }

  async #grow(isForEndless: boolean): Promise<void> {
    const connection = await this.#dialer.dial(["h2"], (socket) => Http2Connection.open(socket, this.#origin));
    if (!connection.hasRoom) throw new EndpointError("the server is going away");
    if (isForEndless) this.#forEndless.add(connection);
    this.#add(connection);
  }

  #add(connection: Http2Connection): void {
    this.#connections.add(connection);
    connection.onRetire = () => this.#connections.delete(connection);
  }
}
