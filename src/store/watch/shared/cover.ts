/** A cover is the selection of one stream that serves many watches: all the keys under one prefix of each of their parts. */
import { selectResources } from "../../../resource/query.ts";
import { partsOf, type Selection, selectPrefix, union } from "../../../resource/selection.ts";

const RESOURCES = "resource|";
const SCOPES = "scope|";
const OWN_KEYS = "ratchet|";

/** Equal for selections that can have one cover: those of resources, of scopes, of both, of plain keys or of locks. */
export function familyOf(selection: Selection): string {
  return partsOf(selection).map(({ start }) => start.startsWith("/") ? "/" : start.slice(0, start.indexOf("|"))).join();
}

/** Whether a cover has every key of a selection of its family. */
export function covers(cover: Selection, selection: Selection): boolean {
  const parts = partsOf(selection);
  return partsOf(cover).every(({ start }, index) => parts[index].start.startsWith(start));
}

/** The narrowest cover of two selections of one family. */
export function coverOf(a: Selection, b: Selection): Selection {
  const others = partsOf(b);
  return union(partsOf(a).map(({ start }, index) => selectAround(commonPrefix(start, others[index].start))));
}

/** Cuts a prefix back to a whole scope or directory, since that is what Kubernetes can select. */
function selectAround(prefix: string): Selection {
  if (prefix.startsWith(OWN_KEYS)) return selectPrefix(through(prefix, "|"));
  if (!prefix.startsWith(RESOURCES) && !prefix.startsWith(SCOPES)) return selectPrefix(through(prefix, "/"));
  const [, scope, routingScope] = prefix.split("|");
  const rootScope = through(scope, "/");
  return selectResources({
    rootScope,
    scopeRecursive: routingScope === undefined,
    isScopeQuery: prefix.startsWith(SCOPES),
  });
}

function through(text: string, lastSeparator: string): string {
  return text.slice(0, text.lastIndexOf(lastSeparator) + 1);
}

function commonPrefix(a: string, b: string): string {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return a.slice(0, length);
}
