// As much of the Postgres wire protocol as it takes to send a request on any session.
import { Buffer } from "node:buffer";
import type { Socket } from "node:net";

const HEADER_BYTES = 5;

export const PARSE_COMPLETE = encode("1", Buffer.alloc(0));
export const READY = encode("Z", Buffer.from("I"));

export function typeOf(message: Buffer): string {
  return String.fromCharCode(message[0]);
}

export function errorResponse(severity: string, code: string, text: string): Buffer {
  return encode("E", Buffer.from(`S${severity}\0V${severity}\0C${code}\0M${text}\0\0`));
}

function encode(type: string, ...parts: Buffer[]): Buffer {
  const message = Buffer.concat([Buffer.from(type), Buffer.alloc(4), ...parts]);
  message.writeInt32BE(message.length - 1, 1);
  return message;
}

/** Hears each whole message. The start-up message has no type, so it must have been read already. */
export function onMessages(socket: Socket, listener: (message: Buffer) => void): void {
  let rest: Buffer = Buffer.alloc(0);
  socket.on("data", (chunk: Buffer) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= HEADER_BYTES && rest.length > rest.readInt32BE(1)) {
      const length = rest.readInt32BE(1) + 1;
      listener(rest.subarray(0, length));
      rest = rest.subarray(length);
    }
  });
}

/** One client's prepared statements. As a pooler does, the middlebox keeps them in place of the server. */
export class Statements {
  /** The Parse message of each, without its name. */
  readonly #parses = new Map<string, Buffer>();

  /** Rewrites a request so that it parses its own statement, and so needs nothing of its session. */
  inline(request: readonly Buffer[]): Buffer {
    return Buffer.concat(request.flatMap((message) => {
      if (typeOf(message) !== "P" && typeOf(message) !== "B") return [message];
      const [first, rest] = splitAtNul(message.subarray(HEADER_BYTES));
      if (typeOf(message) === "P") {
        this.#parses.set(first, encode("P", Buffer.from("\0"), rest));
        return [];
      }
      const [name, parameters] = splitAtNul(rest);
      return [this.#parses.get(name)!, encode("B", Buffer.from(`${first}\0\0`), parameters)];
    }));
  }
}

function splitAtNul(bytes: Buffer): [string, Buffer] {
  const end = bytes.indexOf(0);
  return [bytes.toString("utf8", 0, end), bytes.subarray(end + 1)];
}
