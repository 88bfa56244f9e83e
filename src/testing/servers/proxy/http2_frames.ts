import { Buffer } from "node:buffer";

const HEADER_LENGTH = 9;
const END_STREAM = 0x1;
const FRAME_TYPES: Record<number, Frame["type"]> = { 0: "data", 1: "headers", 3: "reset", 9: "headers" };

/** What a client sends first on a plaintext HTTP/2 connection. */
export const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

/** An HTTP/2 frame, parsed just enough to tell requests and replies from control frames such as pings. */
export interface Frame {
  type: "data" | "headers" | "reset" | "control";
  stream: number;
  endsStream: boolean;
  bytes: Buffer;
}

/** Splits one direction of a connection into whole frames. */
export class FrameSplitter {
  #rest: Buffer = Buffer.alloc(0);
  #skip: number;

  constructor(skip = 0) {
    this.#skip = skip;
  }

  push(chunk: Buffer): Frame[] {
    let rest = chunk.subarray(this.#skip);
    this.#skip -= chunk.length - rest.length;
    if (this.#rest.length > 0) rest = Buffer.concat([this.#rest, rest]);
    const frames: Frame[] = [];
    while (rest.length >= HEADER_LENGTH) {
      const length = HEADER_LENGTH + rest.readUIntBE(0, 3);
      if (rest.length < length) break;
      const type = FRAME_TYPES[rest[3]] ?? "control";
      const endsStream = type === "reset" || (type !== "control" && (rest[4] & END_STREAM) !== 0);
      frames.push({ type, stream: rest.readUInt32BE(5) & 0x7fff_ffff, endsStream, bytes: rest.subarray(0, length) });
      rest = rest.subarray(length);
    }
    this.#rest = rest;
    return frames;
  }
}
