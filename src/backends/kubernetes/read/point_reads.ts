import type { Attempt } from "../../../../ordering/attempt.ts";
import { isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import type { GetReply } from "../../../backend.ts";
import type { Api, Version } from "../connection/api.ts";
import { entryIn, hasExpired, type Held, recordOf } from "../format/entries.ts";
import type { ObjectList, StoredObject } from "../format/object.ts";
import type { Site } from "../site.ts";
import { hasReached, readCached } from "./freshness.ts";

interface Sighting {
  readonly held: Held | undefined;
  readonly revision: Revision;
}

export async function get(site: Site, key: string, attempt: Attempt): Promise<GetReply> {
  let { held, revision } = await look(site, key, attempt.minRevision, attempt);
  if (held && hasExpired(held, Date.now()) && !isOlder(revision, attempt.minRevision)) {
    const swept = await site.sweeper.sweepNow([held], attempt.signal);
    if (swept) ({ held, revision } = await look(site, key, newest(revision, swept), attempt, true));
  }
  const now = Date.now();
  if (!held || hasExpired(held, now)) {
    await site.api.requireNamespace(attempt.signal);
    return { revision };
  }
  site.sweeper.expect(held.expires);
  return {
    revision,
    record: recordOf(held),
    ttl: held.expires === undefined ? undefined : (held.expires - now) / 1000,
  };
}

async function look(
  { api, names }: Site,
  key: string,
  required: Revision,
  attempt: Attempt,
  quorum = false,
): Promise<Sighting> {
  const { signal } = attempt;
  const candidates = names.all(key);
  const read = (version: Version, limit: AbortSignal) => listNamed(api, candidates, version, limit);

  if (!quorum && attempt.consistency === "serializable") return sight(await readCached(read, required, signal), key);
  if (!quorum && await hasReached(api, candidates[0], required, signal)) {
    // A GET waits for no cache, and is as fresh as any revision that existed before it began.
    const held = firstHolding(await Promise.all(candidates.map((name) => api.get(name, signal))), key);
    const revision = held && newest(required, held.object.metadata.resourceVersion);
    if (revision && api.hasShown(revision)) return { held, revision };
  }
  // Only a list tells the revision at which an object is missing.
  return sight(await read("latest", signal), key);
}

/** Lists a few names as of one revision. A selector can name only one, so each takes a request. */
export async function listNamed(
  api: Api,
  names: readonly string[],
  version: Version,
  signal: AbortSignal,
): Promise<ObjectList> {
  const lists = await Promise.all(names.map((name) => api.list({ name }, version, signal)));
  const objects = lists.flatMap((list) => list.objects);
  const revision = lists.map((list) => list.revision).reduce((a, b) => isOlder(a, b) ? a : b);
  const lastChange = objects.reduce((latest, { metadata }) => newest(latest, metadata.resourceVersion), revision);
  // One list saw a write that came after another was served.
  if (lastChange !== revision && !(typeof version === "object" && "exactly" in version)) {
    return await listNamed(api, names, { exactly: lastChange }, signal);
  }
  return { objects, revision };
}

export function firstHolding(objects: readonly (StoredObject | undefined)[], key: string): Held | undefined {
  for (const object of objects) {
    const held = entryIn(object, key);
    if (held) return held;
  }
}

function sight({ objects, revision }: ObjectList, key: string): Sighting {
  return { held: firstHolding(objects, key), revision };
}
