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

/** What follows a frame's header. */
export function payloadOf({ bytes }: Frame): Buffer {
  return bytes.subarray(HEADER_LENGTH);
}

/** An empty DATA frame that ends `stream`. */
export function endOfStream(stream: number): Frame {
  const bytes = Buffer.alloc(HEADER_LENGTH);
  bytes[4] = END_STREAM;
  bytes.writeUInt32BE(stream, 5);
  return { type: "data", stream, endsStream: true, bytes };
}

/** Splits one direction of a connection into whole frames. A preface comes out as a control frame. */
export class FrameSplitter {
  #rest: Buffer = Buffer.alloc(0);
  #prefaceLeft: number;

  constructor(prefaceLength = 0) {
    this.#prefaceLeft = prefaceLength;
  }

  push(chunk: Buffer): Frame[] {
    const preface = chunk.subarray(0, this.#prefaceLeft);
    this.#prefaceLeft -= preface.length;
    let rest = chunk.subarray(preface.length);
    if (this.#rest.length > 0) rest = Buffer.concat([this.#rest, rest]);
    const frames: Frame[] = preface.length ? [{ type: "control", stream: 0, endsStream: false, bytes: preface }] : [];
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
