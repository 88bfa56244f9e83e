import crypto from "node:crypto";

const HEX_BYTES = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));
/** The longest input that is hashed here: four blocks, less padding. Past that the runtime's hash is faster. */
const MAX_INLINE_BYTES = 247;
const encoder = new TextEncoder();
const message = new Uint8Array(MAX_INLINE_BYTES + 9);
const input = message.subarray(0, MAX_INLINE_BYTES);
const words = new DataView(message.buffer);
const schedule = new Int32Array(80);

/** The first `digits` hex digits of a SHA-256. */
export function sha256(text: string, digits: number): string {
  return crypto.hash("sha256", text).slice(0, digits);
}

/**
 * The SHA-1 of a text in hex, for object names and not for security. It is written out (FIPS 180-4) because on Deno a
 * call to the runtime's hash costs more than hashing an id does.
 */
export function sha1(text: string): string {
  const { read, written } = encoder.encodeInto(text, input);
  if (read < text.length) return crypto.hash("sha1", text);
  const end = (written + 72) & ~63;
  message.fill(0, written, end)[written] = 0x80;
  words.setUint32(end - 4, written * 8);

  let h0 = 0x67452301, h1 = 0xefcdab89 | 0, h2 = 0x98badcfe | 0, h3 = 0x10325476, h4 = 0xc3d2e1f0 | 0;
  for (let block = 0; block < end; block += 64) {
    let a = h0, b = h1, c = h2, d = h3, e = h4;
    for (let t = 0; t < 80; t++) {
      const word = schedule[t] = t < 16
        ? words.getInt32(block + t * 4)
        : rotateLeft(schedule[t - 3] ^ schedule[t - 8] ^ schedule[t - 14] ^ schedule[t - 16], 1);
      const next = (rotateLeft(a, 5) + roundFunction(t, b, c, d) + e + word) | 0;
      e = d, d = c, c = rotateLeft(b, 30), b = a, a = next;
    }
    h0 = (h0 + a) | 0, h1 = (h1 + b) | 0, h2 = (h2 + c) | 0, h3 = (h3 + d) | 0, h4 = (h4 + e) | 0;
  }
  return hex(h0) + hex(h1) + hex(h2) + hex(h3) + hex(h4);
}

function roundFunction(t: number, b: number, c: number, d: number): number {
  if (t < 20) return ((b & c | ~b & d) + 0x5a827999) | 0;
  if (t < 40) return ((b ^ c ^ d) + 0x6ed9eba1) | 0;
  if (t < 60) return ((b & c | b & d | c & d) + (0x8f1bbcdc | 0)) | 0;
  return ((b ^ c ^ d) + (0xca62c1d6 | 0)) | 0;
}

function rotateLeft(word: number, bits: number): number {
  return word << bits | word >>> 32 - bits;
}

function hex(word: number): string {
  return HEX_BYTES[word >>> 24] + HEX_BYTES[word >>> 16 & 255] + HEX_BYTES[word >>> 8 & 255] + HEX_BYTES[word & 255];
}
