import type { Socket } from "node:net";
import { EndpointError } from "../../../errors.ts";
import type { Dialer } from "./dialer.ts";
import { Http2Connection } from "./http2_connection.ts";
import { broken, cancelled, type Receiver, type Request, type Wire } from "./wire.ts";

/** Fills each connection with calls and streams before it opens another. */
export class Http2Wire implements Wire {
  readonly capacity = 96;
  readonly #origin: string;
  readonly #dialer: Dialer;
  readonly #connections = new Set<Http2Connection>();
  #first: Socket | undefined;
  #growing: Promise<void> | undefined;

  /** `first` is the socket on which the server agreed to HTTP/2. */
  constructor(origin: string, dialer: Dialer, first: Socket) {
    this.#origin = origin;
    this.#dialer = dialer;
    this.#first = first;
  }

  async send(request: Request, headers: Record<string, string>, receiver: Receiver): Promise<() => void> {
    while (!request.signal.aborted) {
      for (const connection of this.#connections) {
        if (!connection.hasRoom) continue;
        request.onSend?.();
        try {
          return connection.send(request, headers, receiver);
        } catch (error) {
          connection.retire();
          throw broken(error, true);
        }
      }
      await (this.#growing ??= this.#grow().finally(() => this.#growing = undefined));
    }
    throw cancelled(true);
  }

  retire(): void {
    for (const connection of this.#connections) connection.retire();
  }

  close(): void {
    for (const connection of this.#connections) connection.destroy();
  }

  async #grow(): Promise<void> {
    const socket = this.#first?.destroyed === false ? this.#first : await this.#dialer.dial(["h2"]);
    this.#first = undefined;
    const connection = new Http2Connection(this.#origin, socket, () => this.#connections.delete(connection));
    this.#connections.add(connection);
    await connection.ready.catch(({ message, transient }: EndpointError) => {
      throw new EndpointError(message, { notApplied: true, transient });
    });
    if (!connection.hasRoom) throw new EndpointError("the server is going away", { notApplied: true });
  }
}
