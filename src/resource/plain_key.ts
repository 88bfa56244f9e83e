import { InvalidError } from "../../ordering/errors.ts";
import { quote } from "../../ordering/quote.ts";
import type { Filter } from "./filter.ts";
import { checkName } from "./text.ts";

/** Which plain keys a call is about. */
export interface KeyQuery {
  /**
   * Only the keys below this path. Whole segments count: `pods/a` holds `pods/a/x`, but not `pods/ab` or itself.
   * @default {the whole keyspace}
   */
  prefix?: string;
  /**
   * Only the keys below this key. It asks what `prefix` does, in the word that resources use, and excludes `prefix`.
   * @default {the whole keyspace}
   */
  under?: string;
  /**
   * Conditions on the data, which must all hold.
   * @default {[]}
   */
  filters?: readonly Filter[];
}

const BAD_SEGMENT = /(?:^|\/)\.{0,2}(?:\/|$)/;

/**
 * Checks a plain key, such as `default/web-0`. Empty, `.` and `..` segments are refused, since they look like a way out
 * of the prefix.
 */
export function checkPlainKey(what: string, key: unknown): asserts key is string {
  checkName(what, key);
  if (BAD_SEGMENT.test(key)) {
    throw new InvalidError(`The ${what} ${quote(key)} must be segments joined by "/", none of them empty, "." or ".."`);
  }
}

/** Turns `a/b`, with or without a slash at either end, into `a/b/`; and the root into the empty string. */
export function directoryOf(prefix: unknown): string {
  checkName("prefix", prefix);
  if (prefix === "" || prefix === "/") return "";
  const path = prefix.replace(/^\/|\/$/g, "");
  checkPlainKey("prefix", path);
  return path + "/";
}
