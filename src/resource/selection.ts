import { compareKeys } from "./text.ts";

/** The keys from `start` up to, and without, `end`, in the order of their UTF-8 bytes. */
export interface KeyRange {
  /** The first key that may be in the range. */
  readonly start: string;
  /** The first key past the range. */
  readonly end: string;
}

/** What the keys of a resource query have in common, in lower case, for backends that select by something else. */
export interface ResourceHints {
  /** Whether scopes or resources are wanted. */
  readonly kind: "resource" | "scope";
  /** The root scope, with a slash at each end. The last scope type may have no name. */
  readonly rootScope: string;
  /** The one type that is wanted, if any. */
  readonly resourceType?: string;
}

/** A query compiled down to stored keys: the narrowest range that holds them, and a test for each. */
export interface Selection extends KeyRange {
  /** Whether every key in the range is selected. */
  readonly exact: boolean;
  /** Equal for selections of the same keys. Continue tokens and cursors are tied to it. */
  readonly signature: string;
  /** The only key, when just one is selected. */
  readonly key?: string;
  /** Present for a query of either resources or scopes. */
  readonly resources?: ResourceHints;
  /**
   * Present when the keys lie in ranges that are far apart, as the resources and the scopes beneath a scope do. The
   * store lists the parts one by one, so only `watch` is given such a selection, and it may ignore this field.
   */
  readonly parts?: readonly Selection[];
  /** Whether a key, in the range or not, is selected. */
  matches(key: string): boolean;
  /**
   * Supports a skip-scan, and is present when long parts of the range cannot match. Given any key in the range, it
   * returns the only part of that key's scope that can match, and the first key past the scope.
   */
  stretchAround?(key: string): { readonly wanted: KeyRange; readonly nextScope: string };
}

/** Every key that starts with `prefix`, which must end in an ASCII character. */
export function prefixRange(prefix: string): KeyRange {
  return { start: prefix, end: prefix.slice(0, -1) + String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1) };
}

/** Selects every key that starts with `prefix`. */
export function selectPrefix(prefix: string): Selection {
  return { ...prefixRange(prefix), exact: true, signature: prefix, matches: (key) => key.startsWith(prefix) };
}

/** Selects one key. */
export function selectKey(key: string): Selection {
  // No valid key holds a control character, so none lies in between. A NUL is avoided for SQLite's sake.
  return { start: key, end: key + "\x01", exact: true, signature: `=${key}`, key, matches: (other) => other === key };
}

/** Selects every key in a range. */
export function selectRange(range: KeyRange): Selection {
  const { start, end } = range;
  return { start, end, exact: true, signature: JSON.stringify([start, end]), matches: (key) => isInRange(key, range) };
}

export function isInRange(key: string, { start, end }: KeyRange): boolean {
  return compareKeys(start, key) <= 0 && compareKeys(key, end) < 0;
}

/** Selects the keys of any of some selections, whose ranges are apart and in order. */
export function union(parts: readonly Selection[]): Selection {
  if (parts.length === 1) return parts[0];
  return {
    start: parts[0].start,
    end: parts.at(-1)!.end,
    exact: false,
    signature: parts.map(({ signature }) => signature).join("+"),
    parts,
    matches: (key) => parts.some((part) => part.matches(key)),
  };
}

/** The selections of one range each that make up a selection. */
export function partsOf(selection: Selection): readonly Selection[] {
  return selection.parts ?? [selection];
}

/** Selects the keys that are in both. Ranges come from prefixes, so either one holds the other or they are disjoint. */
export function intersect(a: Selection, b: Selection): Selection {
  if (a.signature === b.signature) return a;
  if (a.parts || b.parts) {
    const pairs = partsOf(a).flatMap((one) => partsOf(b).map((other) => [one, other]));
    const meeting = pairs.filter(([one, other]) => isInRange(one.start, other) || isInRange(other.start, one));
    return union((meeting.length > 0 ? meeting : [pairs[0]]).map(([one, other]) => intersect(one, other)));
  }
  const narrower = b.start.startsWith(a.start) ? b : a;
  return {
    ...narrower,
    exact: false,
    signature: `${a.signature}&${b.signature}`,
    matches: (key) => a.matches(key) && b.matches(key),
  };
}
