import type { Revision } from "../../ordering/revision.ts";

const ETAG = /^[0-9a-f]{16}$/;
const HEX_BYTES = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));

/** Radius's ETag on etcd: the revision as 8 little-endian bytes, in hex. */
export function etagOfRevision(revision: Revision): string {
  if (revision.length <= 9) return littleEndian(Number(revision)) + "00000000";
  const whole = BigInt(revision);
  return littleEndian(Number(whole & 0xffffffffn)) + littleEndian(Number(whole >> 32n));
}

/** The revision that an ETag stands for, or `undefined` if no write can have had that ETag. */
export function revisionOfEtag(etag: string): Revision | undefined {
  if (!ETAG.test(etag)) return undefined;
  const low = wordAt(etag, 0), high = wordAt(etag, 8);
  if (high === 0) return low === 0 ? undefined : String(low);
  return high < 2 ** 31 ? ((BigInt(high) << 32n) + BigInt(low)).toString() : undefined;
}

/** Formats a 32-bit word as little-endian hex. */
function littleEndian(word: number): string {
  return HEX_BYTES[word & 255] + HEX_BYTES[word >>> 8 & 255] + HEX_BYTES[word >>> 16 & 255] + HEX_BYTES[word >>> 24];
}

/** Parses the little-endian 32-bit word at an offset of an ETag. */
function wordAt(etag: string, at: number): number {
  const swapped = parseInt(etag.slice(at, at + 8), 16);
  return (swapped << 24 | (swapped & 0xff00) << 8 | swapped >>> 8 & 0xff00 | swapped >>> 24) >>> 0;
}
