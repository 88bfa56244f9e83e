import { setTimeout as sleep } from "node:timers/promises";
import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import { backoffMs } from "../../../../ordering/waits.ts";
import { CompactedError } from "../../../errors.ts";
import { type Api, CACHED, type ListVersion } from "../connection/api.ts";
import { NotReachedError } from "../errors.ts";
import type { ObjectList } from "../format/object.ts";
import { withTimeout } from "../timers.ts";

/** How long a cache may trail before it counts as lagging. The server itself would wait three seconds. */
const MAX_CACHE_LAG_MS = 600;
/** How long a read from the cache waits for an answer from etcd that it can do without. */
const MAX_PROBE_MS = 1000;
/** etcd's largest revision. It would take a larger one for a negative one, and read the latest. */
const LARGEST_REVISION = String(2n ** 63n - 1n);

/** The object name in lists that are made only to learn of a revision. No such object need exist. */
export const PROBE_NAME = "revision-check";

/** Lists a fixed set of objects at the given version. */
export type ListReader = (version: ListVersion, signal: AbortSignal) => Promise<ObjectList>;

/**
 * Reads from the server's watch cache, at `required` or later. If the cache lacks a write and does not catch up in
 * time, this returns its older result, and the ordering guard applies its policy.
 */
export async function readCached(read: ListReader, required: Revision, signal: AbortSignal): Promise<ObjectList> {
  const began = performance.now();
  let cached = await read(CACHED, signal);
  if (!isOlder(cached.revision, required) || overflowsEtcd(required, cached.revision)) return cached;

  const timeoutMs = MAX_CACHE_LAG_MS + 2 * (performance.now() - began);
  const fresh = await withTimeout(timeoutMs, signal, async (timeout) => {
    // A cache below `required` may still be up to date, since revisions count every write in the cluster and the cache
    // hears only of its own type. So its contents are compared with etcd's.
    const fromEtcd = await read({ exactly: required }, timeout).catch((error) => {
      if (error instanceof CompactedError) return read("latest", timeout);
      throw error;
    });
    // The cache is polled, since a server asked for `required` would keep waiting after its contents had caught up.
    for (let round = 0; !sameVersions(cached, fromEtcd); round++) {
      if (round > 0) await sleep(backoffMs(round, 2, 100), undefined, { signal: timeout });
      cached = await read(CACHED, timeout);
      if (!isOlder(cached.revision, required)) return cached;
    }
    return fromEtcd;
  }).catch(ignoreNotReached);
  return fresh ?? cached;
}

/** Whether the cluster has reached a revision, which may come from another server or client. */
export async function hasReached(api: Api, revision: Revision, signal: AbortSignal): Promise<boolean> {
  const name = PROBE_NAME;
  if (api.hasServed(revision)) return true;
  if (overflowsEtcd(revision, "0")) return !isOlder((await api.list({ name }, "latest", signal)).revision, revision);
  try {
    await api.getAt(name, revision, signal);
  } catch (error) {
    if (!(error instanceof CompactedError)) return ignoreNotReached(error) ?? false;
    api.recordServed(revision);
  }
  return true;
}

/** Whether etcd is known to have compacted a revision. The cache of a quiet type can stay at one that it has. */
export async function isCompacted(api: Api, revision: Revision, signal: AbortSignal): Promise<boolean> {
  const probe = (timeout: AbortSignal) =>
    api.getAt(PROBE_NAME, revision, timeout).then(() => false, (error) => error instanceof CompactedError);
  return await withTimeout(MAX_PROBE_MS, signal, probe) ?? false;
}

/** Whether `wanted` is too large for etcd, on a server whose `known` revision is not. */
function overflowsEtcd(wanted: Revision, known: Revision): boolean {
  return isOlder(LARGEST_REVISION, wanted) && !isOlder(LARGEST_REVISION, known);
}

function sameVersions({ objects: a }: ObjectList, { objects: b }: ObjectList): boolean {
  return a.length === b.length &&
    a.every(({ metadata }, i) => metadata.resourceVersion === b[i].metadata.resourceVersion);
}

function ignoreNotReached(error: unknown): undefined {
  if (!(error instanceof NotReachedError)) throw error;
}
