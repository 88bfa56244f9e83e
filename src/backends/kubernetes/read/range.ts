import type { Attempt } from "../../../../ordering/attempt.ts";
import { isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import type { RangeReply, RangeRequest, StoredRecord } from "../../../backend.ts";
import { CompactedError } from "../../../errors.ts";
import type { Selection } from "../../../resource/selection.ts";
import { compareKeys } from "../../../resource/text.ts";
import { CACHED, type ListVersion } from "../connection/api.ts";
import { entriesOf, entryIn, hasExpired, recordOf, type StoredEntry } from "../format/entries.ts";
import { selectorFor } from "../format/labels.ts";
import type { ObjectList } from "../format/object.ts";
import type { EndpointContext } from "../context.ts";
import { hasReached, isCompacted, type ListReader, PROBE_NAME, readCached } from "./freshness.ts";
import { findEntry, listNamed } from "./get.ts";
import { damagedToken, decodePosition, encodePosition, type Position } from "./position.ts";

/** The most objects that one page asks the server for. */
const MAX_OBJECTS = 2000;
/** The most extra requests that {@linkcode findShadowed} makes for a page. The page ends early if it needs more. */
const MAX_LOOKUPS = 128;
/** The most objects that are read again to reach a position. Past this, a request for a new token is cheaper. */
const MAX_REREAD = 8;

/** One of the server's pages, and the place that it was read from. */
interface Page extends ObjectList {
  readonly from: Position;
}

/** An entry of a page, and the position just after it. */
interface Row {
  readonly entry: StoredEntry;
  readonly position: Position;
}

/** Reads one page of the selected entries, from the current state or at the revision `request.at`. */
export async function range(context: EndpointContext, request: RangeRequest, attempt: Attempt): Promise<RangeReply> {
  const { api, sweeper } = context;
  const { selection, at, after } = request;
  const { signal, minRevision } = attempt;
  if (at !== undefined && !await hasReached(api, at, signal)) {
    const { revision } = await api.list({ name: PROBE_NAME }, CACHED, signal);
    if (isOlder(revision, at)) return { revision, records: [] };
  }

  const page = at === undefined
    ? await firstPage(context, request, attempt)
    : await pageAt(context, request, at, signal);
  const { revision, from } = page;
  if (isOlder(revision, minRevision)) return { revision, records: [] };
  if (page.objects.length === 0 && after === undefined) await api.requireNamespace(signal);

  const rows = rowsOf(page, selection);
  for (const { entry } of rows) sweeper.schedule(entry.expires);
  const { shadowed, examined } = await findShadowed(context, page, rows.slice(0, request.limit), selection, signal);
  const records = rows.slice(0, examined)
    .filter(({ entry }) => !shadowed.has(entry) && !hasExpired(entry, from.listedAt))
    .map(({ entry, position }): StoredRecord => ({
      ...recordOf(entry, request.keysOnly),
      position: encodePosition(position),
    }));
  const next = examined < rows.length ? rows[examined - 1].position : positionAfter(page);
  return { revision, records, next: next && encodePosition(next) };
}

/** Lists the first page of the current state, after sweeping its expired entries if possible. */
async function firstPage(context: EndpointContext, request: RangeRequest, attempt: Attempt): Promise<Page> {
  const { signal, minRevision } = attempt;
  const read = listReaderFor(context, request, 0);
  const listedAt = Date.now();
  let list = attempt.consistency === "serializable" ? await readCached(read, minRevision, signal) : undefined;
  // Later pages come from etcd, so a list that has them must start at a revision that etcd still has.
  if (!list || (list.continueToken && await isCompacted(context.api, list.revision, signal))) {
    list = await read("latest", signal);
  }

  const mayExpire = list.objects.filter(({ metadata }) => metadata.annotations);
  const expired = mayExpire.flatMap(entriesOf).filter((entry) => hasExpired(entry, listedAt));
  if (expired.length > 0 && !isOlder(list.revision, minRevision)) {
    const swept = await context.sweeper.sweepNow(expired);
    if (swept) list = await read({ atLeast: newest(swept, list.revision) }, signal);
  }
  if (context.latestList?.revision !== list.revision) context.latestList = { revision: list.revision, listedAt };
  return { ...list, from: startAt(listedAt) };
}

/** Lists a page at an exact revision, from the start or from `request.after`. */
async function pageAt(
  context: EndpointContext,
  request: RangeRequest,
  at: Revision,
  signal: AbortSignal,
): Promise<Page> {
  // A past revision shows expired entries that were not yet swept. The exception is the revision that this client last
  // listed as current, which must hide the same entries as that list did.
  const listedAt = context.latestList?.revision === at ? context.latestList.listedAt : 0;
  const from = request.after === undefined ? startAt(listedAt) : decodePosition(request.after);
  try {
    return await readPage(context, request, at, from, signal);
  } catch (error) {
    if (!(error instanceof CompactedError) || from.token) throw error;
    // The cache of a quiet type may still be at the revision that etcd has compacted.
    const list = await listReaderFor(context, request, extraFor(from))(CACHED, signal);
    if (list.revision !== at) throw error;
    return { ...list, from };
  }
}

/** Lists the page that starts at a position. */
async function readPage(
  context: EndpointContext,
  request: RangeRequest,
  at: Revision,
  from: Position,
  signal: AbortSignal,
): Promise<Page> {
  const versionOf = ({ token }: Position): ListVersion => token ? { token } : { exactly: at };
  if (from.skip > MAX_REREAD && request.selection.key === undefined) {
    // Gets a token for the exact position, so that small pages do not read the same objects again and again.
    const listOptions = { labels: selectorFor(request.selection), limit: from.skip, metadataOnly: true };
    const { objects, continueToken } = await context.api.list(listOptions, versionOf(from), signal);
    if (continueToken && objects.length <= from.skip) {
      from = { ...from, token: continueToken, skip: from.skip - objects.length };
    }
  }
  const list = await listReaderFor(context, request, extraFor(from))(versionOf(from), signal);
  if (list.revision !== at) throw damagedToken();
  return { ...list, from };
}

/** How many objects are read again to reach a position. The one that the last page ended in may be among them. */
function extraFor({ skip, name }: Position): number {
  return skip + (name ? 1 : 0);
}

/** A function that lists the request's objects, with `extra` more than its limit. */
function listReaderFor({ api, names }: EndpointContext, { selection, limit }: RangeRequest, extra: number): ListReader {
  const { key } = selection;
  if (key === undefined) {
    const listOptions = { labels: selectorFor(selection), limit: Math.min(limit, MAX_OBJECTS) + extra };
    return (version, signal) => api.list(listOptions, version, signal);
  }
  return async (version, signal) => {
    const { objects, revision } = await listNamed(api, names.all(key), version, signal);
    const entry = findEntry(objects, key);
    return { objects: entry ? [entry.object] : [], revision };
  };
}

function startAt(listedAt: number): Position {
  return { listedAt, token: "", skip: 0, name: "", entries: 0 };
}

/** The selected entries that come after the page's starting place: by object name, and then by key. */
function rowsOf({ objects, from }: Page, selection: Selection): Row[] {
  const rows: Row[] = [];
  for (const [index, object] of objects.entries()) {
    const { name } = object.metadata;
    if (name < from.name) continue;
    const all = entriesOf(object).sort((a, b) => compareKeys(a.key, b.key));
    for (let at = name === from.name ? from.entries : 0; at < all.length; at++) {
      const { key } = all[at];
      if (!selection.matches(key) || compareKeys(key, selection.start) < 0 || compareKeys(key, selection.end) >= 0) {
        continue;
      }
      const skip = at + 1 === all.length ? index + 1 : index;
      rows.push({ entry: all[at], position: { ...from, skip, name, entries: at + 1 } });
    }
  }
  return rows;
}

/** Where the server's next page starts, or `undefined` if this is the last. */
function positionAfter({ objects, continueToken, from }: Page): Position | undefined {
  if (continueToken === undefined) return undefined;
  const last = objects.at(-1);
  if (!last || last.metadata.name < from.name) return { ...from, token: continueToken, skip: 0 };
  return { ...from, token: continueToken, skip: 0, name: last.metadata.name, entries: last.entries?.length ?? 0 };
}

/** Finds the entries under a SHA-1 name whose id is under its SHA-256 name too, in the first `examined` rows. */
async function findShadowed(
  { api, names }: EndpointContext,
  page: Page,
  rows: Row[],
  { key }: Selection,
  signal: AbortSignal,
) {
  const shadowed = new Set<StoredEntry>();
  if (key !== undefined) return { shadowed, examined: rows.length };
  const { objects, from, continueToken, revision } = page;
  const byName = new Map(objects.map((object) => [object.metadata.name, object]));
  const isCovered = (name: string) =>
    (!from.token || name >= objects[0].metadata.name) && (!continueToken || name <= objects.at(-1)!.metadata.name);

  // The two names differ only in the hash, so they are rarely on different pages.
  const lookups: Promise<unknown>[] = [];
  let examined = 0;
  for (; examined < rows.length && lookups.length < MAX_LOOKUPS; examined++) {
    const { entry } = rows[examined];
    const [preferred, fallback] = names.all(entry.key);
    if (entry.object.metadata.name !== fallback) continue;
    if (!isCovered(preferred)) {
      const lookUp = () => api.list({ name: preferred, deferrable: true }, { exactly: revision }, signal);
      lookups.push(
        api.throttle.retry(lookUp, signal).then(({ objects }) => entryIn(objects[0], entry.key) && shadowed.add(entry)),
      );
    } else if (entryIn(byName.get(preferred), entry.key)) {
      shadowed.add(entry);
    }
  }
  await Promise.all(lookups);
  return { shadowed, examined };
}
