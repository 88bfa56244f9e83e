import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
// @ts-types="@types/pg"
import pg from "pg";
import { onMessages, READY, typeOf } from "./postgres_wire.ts";

/** A copy that has no reply by then is given up, so that a fault can end. */
const TIMEOUT_MS = 8000;

/** The middlebox's connection to a server. */
export class Session {
  readonly socket: Socket;
  isInTransaction = false;
  readonly #waiting: ((reply: Buffer | undefined) => void)[] = [];
  #messages: Buffer[] = [];

  /** `onUnasked` hears what the server says outside a reply, such as its part of the login. */
  constructor(socket: Socket, onUnasked: (message: Buffer) => void) {
    this.socket = socket;
    socket.on("error", () => {}).on("close", () => this.#waiting.splice(0).forEach((resolve) => resolve(undefined)));
    onMessages(socket, (message) => {
      if (this.#waiting.length === 0 || typeOf(message) === "A") return onUnasked(message);
      this.#messages.push(message);
      if (typeOf(message) !== "Z") return;
      this.isInTransaction = !message.equals(READY);
      this.#waiting.shift()!(Buffer.concat(this.#messages.splice(0)));
    });
  }

  /** Has npm:pg log in, and takes its socket. Gives nothing if the server cannot be reached. */
  static async logIn(url: string): Promise<Session | undefined> {
    const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: TIMEOUT_MS });
    client.on("error", () => {});
    try {
      await client.connect();
    } catch {
      return undefined;
    }
    return new Session((client.connection.stream as Socket).removeAllListeners("data"), () => {});
  }

  /** Gives all that the server says up to its next ReadyForQuery, or nothing if the connection ends first. */
  send(request: Buffer): Promise<Buffer | undefined> {
    if (this.socket.destroyed) return Promise.resolve(undefined);
    const timer = setTimeout(() => this.socket.destroy(), TIMEOUT_MS);
    this.socket.write(request);
    return new Promise<Buffer | undefined>((resolve) => this.#waiting.push(resolve)).finally(() => clearTimeout(timer));
  }
}

/** Sessions that belong to no client, for the copies that race another or come after their client has gone. */
export class SpareSessions {
  readonly #url: string;
  readonly #idle: Session[] = [];
  #isClosed = false;

  constructor(url: string) {
    this.#url = url;
  }

  async send(request: Buffer): Promise<Buffer | undefined> {
    const session = this.#idle.pop() ?? await Session.logIn(this.#url);
    const reply = await session?.send(request);
    if (reply && !this.#isClosed && this.#idle.length < 4) this.#idle.push(session!);
    else session?.socket.destroy();
    return reply;
  }

  close(): void {
    this.#isClosed = true;
    for (const { socket } of this.#idle) socket.destroy();
  }
}
