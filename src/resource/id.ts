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
const PART = "/[^/|]+";
const PLAIN = "/(?!providers(?:/|$))[^/|]+";
const ROOT = `(?:/planes|(?!/planes/))(?:${PLAIN}${PLAIN})*?`;
const RESOURCE = `${PART}${PART}${PART}(?:${PLAIN}${PART})*`;
const EXTENSION = `${PART}(?:${PART}${PART})+`;
const ANY_ID = new RegExp(`^(${ROOT})(?:(${PLAIN}${PLAIN})|/providers(${RESOURCE})(?:/providers(${EXTENSION}))?)/?$`);

// Nearly every id is a resource's, in printable ASCII, with no word that could be `providers` in the wrong place or
// case. Two scans then check all of it, and where the first stops is where the key's sections meet.
const USUAL = "/(?![Pp][Rr][Oo][Vv])[ -.0-{}~]+";
const USUAL_ROOT = new RegExp(`(?:/planes|(?!/[Pp]))(?:${USUAL}${USUAL})*`, "y");
const USUAL_RESOURCE = new RegExp(`/providers${USUAL}(?:${USUAL}${USUAL})+$`, "y");

/** Parses the id of an entry. A collection is not one. */
export function parseId(id: string): ResourceId {
  USUAL_ROOT.lastIndex = 0;
  if (typeof id === "string" && id.length <= MAX_NAME_BYTES && USUAL_ROOT.test(id)) {
    const split = USUAL_RESOURCE.lastIndex = USUAL_ROOT.lastIndex;
    if (USUAL_RESOURCE.test(id)) {
      const lower = id.toLowerCase();
      return { id, key: `resource|${lower.slice(0, split)}/|${lower.slice(split + PROVIDERS.length)}/` };
    }
  }
  checkName("id", id);
  const parts = ANY_ID.exec(lowerCase(id));
  if (parts) return assemble(id, parts);
  throw new InvalidError(`The id ${quote(id)} ${whatIsWrong(id)}`);
}

/** Whether a lower-cased path that ends in a slash is an id, or would be with a last name. */
export function isIdOrCollection(path: string): boolean {
  return ANY_ID.test(path) || ANY_ID.test(path + "name");
}

function assemble(spelling: string, [, root, lastScope, resource, extension]: RegExpExecArray): ResourceId {
  let id = spelling.endsWith("/") ? spelling.slice(0, -1) : spelling;
  if (root === PLANES || root.startsWith("/planes/")) id = respell(id, 0, PLANES);
  if (lastScope !== undefined) return { id, key: `scope|${root}/|${lastScope}/` };

  id = respell(id, root.length, PROVIDERS);
  if (extension === undefined) return { id, key: `resource|${root}/|${resource}/` };

  // Radius's key leaves the parent out, so that extensions of two parents overwrite each other.
  id = respell(id, root.length + PROVIDERS.length + resource.length, PROVIDERS);
  return { id, key: `resource|${root}/|${extension}/|${resource}/` };
}

/** Lower-casing keeps every length, so an offset in the lower-cased id is also one in the caller's spelling. */
function respell(id: string, at: number, word: string): string {
  return id.startsWith(word, at) ? id : id.slice(0, at) + word + id.slice(at + word.length);
}

function whatIsWrong(id: string): string {
  if (!id.startsWith("/")) return `must start with "/"`;
  if (id.includes("|")) return `holds "|", which separates the sections of a stored key`;
  if (id.includes("//")) return "has an empty segment";
  if (isIdOrCollection(lowerCase(id).replace(/\/?$/, "/"))) {
    return "names a collection, not an entry: add the last name";
  }
  return "must have the form [/planes](/scopeType/name)…[/providers/Namespace/type/name(/childType/name)…]";
}
