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
  /** Present for a query of resources or scopes. */
  readonly resources?: ResourceHints;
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

/** Selects the keys that are in both. Ranges come from prefixes, so either one holds the other or they are disjoint. */
export function intersect(a: Selection, b: Selection): Selection {
  if (a.signature === b.signature) return a;
  const narrower = b.start.startsWith(a.start) ? b : a;
  return {
    ...narrower,
    exact: false,
    signature: `${a.signature}&${b.signature}`,
    matches: (key) => a.matches(key) && b.matches(key),
  };
}
