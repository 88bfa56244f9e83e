/** gRPC's framing: each message follows a byte that marks compression, and its length in four bytes. */
import type { Buffer } from "node:buffer";

export const FRAME_HEADER_BYTES = 5;

/** Fills in the header of a message that was written after room for one. */
export function frame(bytes: Buffer): Buffer {
  bytes[0] = 0;
  bytes.writeUInt32BE(bytes.length - FRAME_HEADER_BYTES, 1);
  return bytes;
}

/** The length of the message after the header at `at`. */
export function frameLength(bytes: Buffer, at = 0): number {
  if (bytes[at] !== 0) throw new RangeError("a message is compressed, which was not asked for");
  return bytes.readUInt32BE(at + 1);
}

/** The message of a body that must hold exactly one. */
export function unframe(body: Buffer): Buffer {
  if (body.length < FRAME_HEADER_BYTES || frameLength(body) !== body.length - FRAME_HEADER_BYTES) {
    throw new RangeError("it is not one whole message");
  }
  return body.subarray(FRAME_HEADER_BYTES);
}
