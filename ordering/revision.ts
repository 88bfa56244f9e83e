import { InvalidError } from "./errors.ts";
import { quote } from "./quote.ts";

/** A point in a store's history: a decimal string, since it may not fit a number. */
export type Revision = string;

/** Any answer that says how fresh it is. */
export interface Reply {
  /** The revision that the endpoint had reached when it answered. */
  readonly revision: Revision;
}

const CANONICAL = /^(?:0|[1-9][0-9]{0,127})$/;
const DECIMAL = /^[0-9]{1,128}$/;

/**
 * Checks a revision that came from outside, such as an HTTP header, and returns it without leading zeros.
 *
 * @example
 * ```ts
 * import { parseRevision } from "@ratchet/store/ordering";
 *
 * console.log(parseRevision("0042")); // 42
 * ```
 * @throws {InvalidError} If it is not a string of decimal digits.
 */
export function parseRevision(text: string): Revision {
  if (isRevision(text)) return text;
  if (typeof text === "string" && DECIMAL.test(text)) return BigInt(text).toString();
  throw new InvalidError(`A revision is a string of decimal digits, not ${quote(text)}`);
}

/**
 * Orders two revisions: -1 if `a` is older, 1 if it is newer, 0 if they are the same.
 *
 * @example
 * ```ts
 * import { compareRevisions } from "@ratchet/store/ordering";
 *
 * console.log(["10", "9"].sort(compareRevisions)); // [ "9", "10" ]
 * ```
 * @throws {InvalidError} If either is not a revision.
 */
export function compareRevisions(a: Revision, b: Revision): -1 | 0 | 1 {
  const left = parseRevision(a), right = parseRevision(b);
  return left === right ? 0 : isOlder(left, right) ? -1 : 1;
}

/** Whether a value is a revision without leading zeros, the form that the functions below rely on. */
export function isRevision(value: unknown): boolean {
  return typeof value === "string" && CANONICAL.test(value);
}

export function isOlder(a: Revision, b: Revision): boolean {
  return a.length === b.length ? a < b : a.length < b.length;
}

export function newest(a: Revision, b: Revision): Revision {
  return isOlder(a, b) ? b : a;
}

export function addToRevision(revision: Revision, step: number): Revision {
  return (BigInt(revision) + BigInt(step)).toString();
}
