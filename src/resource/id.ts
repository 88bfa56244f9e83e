import { InvalidError } from "../../ordering/errors.ts";
import { quote } from "../../ordering/quote.ts";
import { checkName, lowerCase, MAX_NAME_BYTES } from "./text.ts";

/** A resource or scope id, and where it is stored. */
export interface ResourceId {
  /** The caller's spelling, but for a trailing slash and the case of `planes` and `providers`. */
  readonly id: string;
  /** The stored key, which is the same for every spelling. */
  readonly key: string;
}

const PLANES = "/planes";
const PROVIDERS = "/providers";

// Radius's grammar, in lower case. A scope is pairs that avoid `providers`. After `providers` come a namespace and
// pairs, in which only a child's type must avoid it; a second `providers` starts an extension, where anything goes.
const SEGMENT = "/[^/|]+";
const NOT_PROVIDERS = "/(?!providers(?:/|$))[^/|]+";
const ROOT = `(?:/planes|(?!/planes/))(?:${NOT_PROVIDERS}${NOT_PROVIDERS})*?`;
const RESOURCE = `${SEGMENT}${SEGMENT}${SEGMENT}(?:${NOT_PROVIDERS}${SEGMENT})*`;
const EXTENSION = `${SEGMENT}(?:${SEGMENT}${SEGMENT})+`;
const ANY_ID = new RegExp(
  `^(${ROOT})(?:(${NOT_PROVIDERS}${NOT_PROVIDERS})|/providers(${RESOURCE})(?:/providers(${EXTENSION}))?)/?$`,
);

// The fast path. Nearly every id is a resource's, in printable ASCII, with no word that could be `providers` in the
// wrong place or case. Two patterns check such an id, and the first ends where the root scope does.
const FAST_SEGMENT = "/(?![Pp][Rr][Oo][Vv])[ -.0-{}~]+";
const FAST_ROOT = new RegExp(`(?:/planes|(?!/[Pp]))(?:${FAST_SEGMENT}${FAST_SEGMENT})*`, "y");
const FAST_RESOURCE = new RegExp(`/providers${FAST_SEGMENT}(?:${FAST_SEGMENT}${FAST_SEGMENT})+$`, "y");

/** Checks the id of a resource or scope, and finds its key. It throws `InvalidError` for anything else, a collection included. */
export function locateId(id: string): ResourceId {
  FAST_ROOT.lastIndex = 0;
  if (typeof id === "string" && id.length <= MAX_NAME_BYTES && FAST_ROOT.test(id)) {
    const split = FAST_RESOURCE.lastIndex = FAST_ROOT.lastIndex;
    if (FAST_RESOURCE.test(id)) {
      const lower = id.toLowerCase();
      return { id, key: `resource|${lower.slice(0, split)}/|${lower.slice(split + PROVIDERS.length)}/` };
    }
  }
  checkName("id", id);
  const parts = ANY_ID.exec(lowerCase(id));
  if (parts) return assemble(id, parts);
  throw new InvalidError(`The id ${quote(id)} ${describeProblem(id)}`);
}

/** Whether a path is `/` or `/planes`, which hold scopes and resources but are no ids themselves. */
export function isTopScope(path: unknown): boolean {
  return typeof path === "string" && /^\/(?:planes\/?)?$/i.test(path);
}

/** Whether a lower-cased path that ends in a slash is an id, or would be with a last name. */
export function isIdOrCollection(path: string): boolean {
  return ANY_ID.test(path) || ANY_ID.test(path + "name");
}

/** Builds the id and its stored key from a match of `ANY_ID`. */
function assemble(spelling: string, [, root, lastScope, resource, extension]: RegExpExecArray): ResourceId {
  let id = spelling.endsWith("/") ? spelling.slice(0, -1) : spelling;
  if (root === PLANES || root.startsWith("/planes/")) id = normalizeCase(id, 0, PLANES);
  if (lastScope !== undefined) return { id, key: `scope|${root}/|${lastScope}/` };

  id = normalizeCase(id, root.length, PROVIDERS);
  if (extension === undefined) return { id, key: `resource|${root}/|${resource}/` };

  // Radius's key leaves the parent out, so that extensions of two parents overwrite each other.
  id = normalizeCase(id, root.length + PROVIDERS.length + resource.length, PROVIDERS);
  return { id, key: `resource|${root}/|${extension}/|${resource}/` };
}

/**
 * Writes the lower-case `word` over the id at an offset. Lower-casing keeps every length, so an offset in the
 * lower-cased id is also one in the caller's spelling.
 */
function normalizeCase(id: string, at: number, word: string): string {
  return id.startsWith(word, at) ? id : id.slice(0, at) + word + id.slice(at + word.length);
}

function describeProblem(id: string): string {
  if (!id.startsWith("/")) return `must start with "/"`;
  if (id.includes("|")) return `holds "|", which separates the sections of a stored key`;
  if (id.includes("//")) return "has an empty segment";
  if (isIdOrCollection(lowerCase(id).replace(/\/?$/, "/"))) {
    return "names a collection, not an entry: add the last name";
  }
  return "must have the form [/planes](/scopeType/name)…[/providers/Namespace/type/name(/childType/name)…]";
}
