import type { Attempt } from "../../../../ordering/attempt.ts";
import { isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import type { RangeReply, RangeRequest, StoredRecord } from "../../../backend.ts";
import type { Selection } from "../../../resource/selection.ts";
import { compareKeys } from "../../../resource/text.ts";
import { CACHED, type Version } from "../connection/api.ts";
import { entriesOf, entryIn, hasExpired, type Held, recordOf } from "../format/entries.ts";
import { selectorFor } from "../format/labels.ts";
import type { ObjectList } from "../format/object.ts";
import type { Site } from "../site.ts";
import { hasReached, type Read, readCached } from "./freshness.ts";
import { firstHolding, listNamed } from "./point_reads.ts";
import { damagedToken, type Position, readPosition, writePosition } from "./position.ts";

const MAX_OBJECTS = 2000;
/** A page ends early rather than look up more names outside itself. */
const MAX_LOOKUPS = 128;
/** To read this few objects again is cheaper than another request. */
const MAX_REREAD = 8;
const ANY_NAME = "revision-check";

/** One of the server's pages, and the place that it was read from. */
interface Page extends ObjectList {
  readonly from: Position;
}

interface Row {
  readonly held: Held;
  readonly position: Position;
}

export async function range(site: Site, request: RangeRequest, attempt: Attempt): Promise<RangeReply> {
  const { api, sweeper } = site;
  const { selection, at, after } = request;
  const { signal, minRevision } = attempt;
  if (at !== undefined && !await hasReached(api, ANY_NAME, at, signal)) {
    const { revision } = await api.list({ name: ANY_NAME }, CACHED, signal);
    if (isOlder(revision, at)) return { revision, records: [] };
  }

  const page = at === undefined ? await firstPage(site, request, attempt) : await pageAt(site, request, at, signal);
  const { revision, from } = page;
  if (isOlder(revision, minRevision)) return { revision, records: [] };
  if (page.objects.length === 0 && after === undefined) await api.requireNamespace(signal);

  const rows = rowsOf(page, selection);
  for (const { held } of rows) sweeper.expect(held.expires);
  const { shadowed, examined } = await findShadowed(site, page, rows.slice(0, request.limit), selection, signal);
  const records = rows.slice(0, examined)
    .filter(({ held }) => !shadowed.has(held) && !hasExpired(held, from.instant))
    .map(({ held, position }): StoredRecord => ({
      ...recordOf(held, request.keysOnly),
      position: writePosition(position),
    }));
  const next = examined < rows.length ? rows[examined - 1].position : endOf(page);
  return { revision, records, next: next && writePosition(next) };
}

async function firstPage(site: Site, request: RangeRequest, attempt: Attempt): Promise<Page> {
  const { signal, minRevision } = attempt;
  const read = reader(site, request, 0);
  const instant = Date.now();
  let list =
    await (attempt.consistency === "serializable" ? readCached(read, minRevision, signal) : read("latest", signal));

  const mayExpire = list.objects.filter(({ metadata }) => metadata.annotations);
  const expired = mayExpire.flatMap(entriesOf).filter((held) => hasExpired(held, instant));
  if (expired.length > 0 && !isOlder(list.revision, minRevision)) {
    const swept = await site.sweeper.sweepNow(expired, signal);
    if (swept) list = await read({ atLeast: newest(swept, list.revision) }, signal);
  }
  if (site.present?.revision !== list.revision) site.present = { revision: list.revision, instant };
  return { ...list, from: startAt(instant) };
}

async function pageAt(site: Site, request: RangeRequest, at: Revision, signal: AbortSignal): Promise<Page> {
  // History shows an entry until the revision that swept it, unless it had expired when that revision was the present.
  const instant = site.present?.revision === at ? site.present.instant : 0;
  let from = request.after === undefined ? startAt(instant) : readPosition(request.after);
  const versionOf = ({ token }: Position): Version => token ? { token } : { exactly: at };
  if (from.skip > MAX_REREAD && request.selection.key === undefined) {
    // Gets a token for the very place, so that small pages do not read the same objects again and again.
    const listing = { labels: selectorFor(request.selection), limit: from.skip, metadataOnly: true };
    const { objects, more } = await site.api.list(listing, versionOf(from), signal);
    if (more && objects.length <= from.skip) from = { ...from, token: more, skip: from.skip - objects.length };
  }
  // The object that the last page ended in may be read again.
  const list = await reader(site, request, from.skip + (from.name ? 1 : 0))(versionOf(from), signal);
  if (list.revision !== at) throw damagedToken();
  return { ...list, from };
}

function reader({ api, names }: Site, { selection, limit }: RangeRequest, extra: number): Read {
  const { key } = selection;
  if (key === undefined) {
    const listing = { labels: selectorFor(selection), limit: Math.min(limit, MAX_OBJECTS) + extra };
    return (version, signal) => api.list(listing, version, signal);
  }
  return async (version, signal) => {
    const { objects, revision } = await listNamed(api, names.all(key), version, signal);
    const held = firstHolding(objects, key);
    return { objects: held ? [held.object] : [], revision };
  };
}

function startAt(instant: number): Position {
  return { instant, token: "", skip: 0, name: "", entries: 0 };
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
      rows.push({ held: all[at], position: { ...from, skip, name, entries: at + 1 } });
    }
  }
  return rows;
}

function endOf({ objects, more, from }: Page): Position | undefined {
  if (more === undefined) return undefined;
  const last = objects.at(-1);
  if (!last || last.metadata.name < from.name) return { ...from, token: more, skip: 0 };
  return { ...from, token: more, skip: 0, name: last.metadata.name, entries: last.entries?.length ?? 0 };
}

/** Finds the entries under a SHA-1 name whose id is under its SHA-256 name too, in the first `examined` rows. */
async function findShadowed({ api, names }: Site, page: Page, rows: Row[], { key }: Selection, signal: AbortSignal) {
  const shadowed = new Set<Held>();
  if (key !== undefined) return { shadowed, examined: rows.length };
  const { objects, from, more, revision } = page;
  const byName = new Map(objects.map((object) => [object.metadata.name, object]));
  const isCovered = (name: string) =>
    (!from.token || name >= objects[0].metadata.name) && (!more || name <= objects.at(-1)!.metadata.name);

  // The two names differ only in the hash, so they are rarely on different pages.
  const lookups: Promise<unknown>[] = [];
  let examined = 0;
  for (; examined < rows.length && lookups.length < MAX_LOOKUPS; examined++) {
    const { held } = rows[examined];
    const [preferred, fallback] = names.all(held.key);
    if (held.object.metadata.name !== fallback) continue;
    if (!isCovered(preferred)) {
      lookups.push(
        api.getAt(preferred, revision, signal).then((twin) => entryIn(twin, held.key) && shadowed.add(held)),
      );
    } else if (entryIn(byName.get(preferred), held.key)) {
      shadowed.add(held);
    }
  }
  await Promise.all(lookups);
  return { shadowed, examined };
}
