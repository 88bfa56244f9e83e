import { Buffer } from "node:buffer";
import { InvalidError } from "../../ordering/errors.ts";
import { quote } from "../../ordering/quote.ts";

/** The longest id, key or part of a query, in UTF-8 bytes. */
export const MAX_NAME_BYTES = 4096;

// With the `u` flag, a surrogate matches only when it has no partner.
const UNSTORABLE = /[\p{Cc}\p{Cs}]/u;
const HIGH_UNITS = /[\ud800-\uffff]/;
const NON_ASCII = /[\u0080-\uffff]/;

/**
 * Checks that an id, key or part of a query is a string within the length limit, with no control character or lone
 * surrogate. `what` names it in the error.
 */
export function checkName(what: string, text: unknown): asserts text is string {
  if (typeof text !== "string") throw new InvalidError(`The ${what} must be a string, not ${quote(text)}`);
  if (exceedsBytes(text, MAX_NAME_BYTES)) {
    throw new InvalidError(`The ${what} ${quote(text)} is longer than the limit of ${MAX_NAME_BYTES} bytes`);
  }
  if (UNSTORABLE.test(text)) {
    throw new InvalidError(`The ${what} ${quote(text)} holds a control character or a lone surrogate`);
  }
}

/** Whether the UTF-8 form is longer than `limit`. A UTF-16 unit takes one to three bytes, so most need no counting. */
export function exceedsBytes(text: string, limit: number): boolean {
  return text.length > limit || (text.length * 3 > limit && Buffer.byteLength(text) > limit);
}

/** Lower-cases as Go does, one code point at a time. JavaScript differs for a final `Σ` and for `İ`. */
export function lowerCase(text: string): string {
  if (!NON_ASCII.test(text)) return text.toLowerCase();
  return text.replaceAll("Σ", "σ").replaceAll("İ", "i").toLowerCase();
}

/** Orders keys by their UTF-8 bytes, as etcd and SQLite do. `<` alone puts an emoji before U+E000 to U+FFFF. */
export function compareKeys(a: string, b: string): number {
  if (a === b) return 0;
  if (!HIGH_UNITS.test(a) || !HIGH_UNITS.test(b)) return a < b ? -1 : 1;
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** Sorts in place, in the order of {@linkcode compareKeys}. */
export function sortKeys(keys: string[]): string[] {
  return keys.some((key) => HIGH_UNITS.test(key)) ? keys.sort(compareKeys) : keys.sort();
}
