/**
 * Reads: `get` for one key, here, and `range` for a page of keys. Both use `freshness.ts` to tell whether the API
 * server has reached the revision that the caller requires.
 *
 * @module
 */
import type { Attempt } from "../../../../ordering/attempt.ts";
import { isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import type { GetReply } from "../../../backend.ts";
import { CompactedError } from "../../../errors.ts";
import type { Api, ListVersion } from "../connection/api.ts";
import { entryIn, hasExpired, recordOf, type StoredEntry } from "../format/entries.ts";
import type { ObjectList, StoredObject } from "../format/object.ts";
import type { EndpointContext } from "../context.ts";
import { hasReached, readCached } from "./freshness.ts";

/** A key's entry, if it has one, and the revision at which that was read. */
interface Lookup {
  readonly entry: StoredEntry | undefined;
  readonly revision: Revision;
}

/** Reads one key. An expired entry is swept if possible, and is reported as absent either way. */
export async function get(context: EndpointContext, key: string, attempt: Attempt): Promise<GetReply> {
  let { entry, revision } = await lookUp(context, key, attempt.minRevision, attempt);
  if (entry && hasExpired(entry, Date.now()) && !isOlder(revision, attempt.minRevision)) {
    const swept = await context.sweeper.sweepNow([entry]);
    if (swept) ({ entry, revision } = await lookUp(context, key, newest(revision, swept), attempt, true));
  }
  const now = Date.now();
  if (!entry || hasExpired(entry, now)) {
    await context.api.requireNamespace(attempt.signal);
    return { revision };
  }
  context.sweeper.schedule(entry.expires);
  return {
    revision,
    record: recordOf(entry),
    ttl: entry.expires === undefined ? undefined : (entry.expires - now) / 1000,
  };
}

/** Finds a key's entry, expired or not, by the cheapest request that meets the attempt's consistency. */
async function lookUp(
  context: EndpointContext,
  key: string,
  required: Revision,
  attempt: Attempt,
  forceLatest = false,
): Promise<Lookup> {
  const { api, names } = context;
  const { signal } = attempt;
  const candidates = names.all(key);
  const decisive = decisiveName(context, key, candidates);
  const found = (lookup: Lookup) => {
    if (lookup.entry && candidates.length > 1) {
      context.isSha256Likely = lookup.entry.object.metadata.name === candidates[0];
    }
    return lookup;
  };
  const read = async (version: ListVersion, timeout: AbortSignal) => {
    const list = decisive && await api.list({ name: decisive }, version, timeout);
    return list && findEntry(list.objects, key) ? list : await listNamed(api, candidates, version, timeout);
  };

  if (!forceLatest && attempt.consistency === "serializable") {
    return found(lookupIn(await readCached(read, required, signal), key));
  }
  if (!forceLatest && await hasReached(api, required, signal)) {
    // A GET waits for no cache, and is as fresh as any revision that existed before it began.
    const getAll = (all: string[]) => Promise.all(all.map((name) => api.get(name, signal)));
    const entry = (decisive && entryIn(await api.get(decisive, signal), key)) ||
      findEntry(await getAll(candidates.filter((name) => name !== decisive)), key);
    const revision = entry && newest(required, entry.object.metadata.resourceVersion);
    if (revision && api.hasServed(revision)) return found({ entry, revision });
  }
  // Only a list tells the revision at which an object is missing.
  return found(lookupIn(await listNamed(api, candidates, "latest", signal), key));
}

/**
 * The one name to ask for first, if the entry is likely to be there and nothing can then hide it. Nothing hides an
 * entry under its SHA-256 name, but one under its SHA-1 name takes the user's word.
 */
function decisiveName(context: EndpointContext, key: string, [sha256, sha1]: string[]): string | undefined {
  if (sha1 === undefined) return undefined;
  if (context.isSha256Likely) return sha256;
  return context.names.isSingleHash ? context.names.forNew(key) : undefined;
}

/** Lists a few names as of one revision. A selector can name only one, so each takes a request. */
export async function listNamed(
  api: Api,
  names: readonly string[],
  version: ListVersion,
  signal: AbortSignal,
): Promise<ObjectList> {
  const lists = await Promise.all(names.map((name) => api.list({ name }, version, signal)));
  const objects = lists.flatMap((list) => list.objects);
  const revision = lists.map((list) => list.revision).reduce((a, b) => isOlder(a, b) ? a : b);
  const lastChange = objects.reduce((latest, { metadata }) => newest(latest, metadata.resourceVersion), revision);
  // One list saw a write that came after another list was served, so all are read again at that revision.
  if (lastChange !== revision && !(typeof version === "object" && "exactly" in version)) {
    return await listNamed(api, names, { exactly: lastChange }, signal).catch((error) => {
      // The caller asked for no such revision, so a later one serves as well.
      if (error instanceof CompactedError) return listNamed(api, names, "latest", signal);
      throw error;
    });
  }
  return { objects, revision };
}

/** The key's entry in the first of the objects that has one. */
export function findEntry(objects: readonly (StoredObject | undefined)[], key: string): StoredEntry | undefined {
  for (const object of objects) {
    const entry = entryIn(object, key);
    if (entry) return entry;
  }
}

function lookupIn({ objects, revision }: ObjectList, key: string): Lookup {
  return { entry: findEntry(objects, key), revision };
}
