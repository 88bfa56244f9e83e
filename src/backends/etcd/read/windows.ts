/**
 * A limit does not stop etcd from counting every key up to a range's end, so reading a large range bit by bit takes
 * quadratic time. These guess a nearer end from the keys seen so far. A bad guess costs a request, never a key.
 */
import { Buffer } from "node:buffer";

/** The index of the first byte in which two keys differ. */
export function firstDifference(a: Buffer, b: Buffer): number {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return at;
}

/** Past the keys that share `key`'s first bytes through `depth`, and those of the next value there; or else `end`. */
export function windowEnd(key: Buffer, depth: number | undefined, end: Buffer): Buffer {
  if (depth === undefined || !(key[depth] < 0xfe)) return end;
  const guess = Buffer.from(key.subarray(0, depth + 1));
  guess[depth] += 2;
  return guess.compare(end) < 0 ? guess : end;
}

// No key of the store's starts with a NUL. Hex, since neither a guess nor another program's key need be UTF-8.
// Positions go into tokens, so they keep the two numbers that released clients expect after the key.
const POSITION = /^\0((?:[0-9a-f]{2})+),[0-9]*,[0-9]$/;

export function writePosition(start: Buffer): string {
  return `\0${start.toString("hex")},,0`;
}

/** Gives `undefined` for a position that is just a key. */
export function readPosition(position: string): Buffer | undefined {
  const [, start] = POSITION.exec(position) ?? [];
  return start === undefined ? undefined : Buffer.from(start, "hex");
}

export function justAfter(key: Buffer): Buffer {
  return Buffer.concat([key, Buffer.alloc(1)]);
}
