import { setTimeout as sleep } from "node:timers/promises";
import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import { backoffMs } from "../../../../ordering/waits.ts";
import { CompactedError } from "../../../errors.ts";
import { type Api, CACHED, type Version } from "../connection/api.ts";
import { NotReachedError } from "../errors.ts";
import type { ObjectList } from "../format/object.ts";
import { within } from "../patience.ts";

/** How long a cache may trail before it counts as lagging. The server itself would wait three seconds. */
const PATIENCE_MS = 600;
/** etcd would take a larger revision for a negative one, and read the latest. */
const LARGEST_REVISION = String(2n ** 63n - 1n);

export type Read = (version: Version, signal: AbortSignal) => Promise<ObjectList>;

/**
 * Reads from the server's cache, at `required` or later. If the cache is really lagging, the result is its own, older,
 * and the guard's policy takes over.
 */
export async function readCached(read: Read, required: Revision, signal: AbortSignal): Promise<ObjectList> {
  const began = performance.now();
  let cached = await read(CACHED, signal);
  if (!isOlder(cached.revision, required) || isBeyondReach(required, cached.revision)) return cached;

  const patience = PATIENCE_MS + 2 * (performance.now() - began);
  const fresh = await within(patience, signal, async (limit) => {
    // Revisions count every write in the cluster, but a cache hears only of its type. It may be low, yet miss nothing.
    const truth = await read({ exactly: required }, limit).catch((error) => {
      if (error instanceof CompactedError) return read("latest", limit);
      throw error;
    });
    // Polled, since a server that is asked to wait for `required` would wait on after it has all that matters.
    for (let round = 0; !sameVersions(cached, truth); round++) {
      if (round > 0) await sleep(backoffMs(round, 2, 100), undefined, { signal: limit });
      cached = await read(CACHED, limit);
      if (!isOlder(cached.revision, required)) return cached;
    }
    return truth;
  }).catch(ifNotReached);
  return fresh ?? cached;
}

/** Whether the cluster has reached a revision, which may come from anywhere. `name` is any object's. */
export async function hasReached(api: Api, name: string, revision: Revision, signal: AbortSignal): Promise<boolean> {
  if (api.hasShown(revision)) return true;
  if (isBeyondReach(revision, "0")) return !isOlder((await api.list({ name }, "latest", signal)).revision, revision);
  try {
    await api.getAt(name, revision, signal);
  } catch (error) {
    if (!(error instanceof CompactedError)) return ifNotReached(error) ?? false;
    api.noteShown(revision);
  }
  return true;
}

function isBeyondReach(wanted: Revision, known: Revision): boolean {
  return isOlder(LARGEST_REVISION, wanted) && !isOlder(LARGEST_REVISION, known);
}

function sameVersions({ objects: a }: ObjectList, { objects: b }: ObjectList): boolean {
  return a.length === b.length &&
    a.every(({ metadata }, i) => metadata.resourceVersion === b[i].metadata.resourceVersion);
}

function ifNotReached(error: unknown): undefined {
  if (!(error instanceof NotReachedError)) throw error;
}
