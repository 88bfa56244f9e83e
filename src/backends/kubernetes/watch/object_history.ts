import { addToRevision, isOlder, type Revision } from "../../../../ordering/revision.ts";
import { EndpointError } from "../../../errors.ts";
import { type Api, CACHED, type ListOptions, type ListVersion } from "../connection/api.ts";
import type { ObjectList, StoredObject } from "../format/object.ts";
import { PROBE_NAME } from "../read/freshness.ts";
import { withTimeout } from "../timers.ts";

const LOOKUP_TIMEOUT_MS = 10_000;
/** How many lookups are cached. Few are needed, as watches that get the same event ask within moments of each other. */
const MAX_CACHED_LOOKUPS = 32;
/** The same for counts, which are small, and which the watches that resume after a restart need seconds apart. */
const MAX_CACHED_COUNTS = 2048;
/** How many lookups run at once. It is low, so that a backlog does not crowd out the user's own calls. */
const MAX_CONCURRENT_LOOKUPS = 8;

/** A list of a past revision, and the signals of the streams that wait for it. */
interface Lookup {
  readonly result: Promise<ObjectList>;
  readonly readers: Set<AbortSignal>;
}

/** Reads past revisions for the watches of one endpoint, once for all of them. */
export class ObjectHistory {
  readonly #api: Api;
  readonly #recent = new Map<string, Lookup>();
  readonly #recentCounts = new Map<string, Lookup>();
  /** One promise for each lookup that may run at once, which resolves when that slot is free. */
  readonly #slots: Promise<unknown>[] = Array(MAX_CONCURRENT_LOOKUPS).fill(Promise.resolve());
  readonly #lifetime = new AbortController();

  constructor(api: Api) {
    this.#api = api;
  }

  /** The object as it was just before a revision, or `undefined` if it did not exist. */
  async before(name: string, revision: Revision, signal: AbortSignal): Promise<StoredObject | undefined> {
    return (await this.list({ name }, addToRevision(revision, -1), signal)).objects[0];
  }

  /** Lists objects as they were at a revision. The lookup is dropped if `signal` aborts and nobody else needs it. */
  list(options: ListOptions, revision: Revision, signal: AbortSignal): Promise<ObjectList> {
    const isCount = options.metadataOnly && options.limit === 1;
    const [cache, capacity] = isCount ? [this.#recentCounts, MAX_CACHED_COUNTS] : [this.#recent, MAX_CACHED_LOOKUPS];
    const id = `${JSON.stringify(options)}@${revision}`;
    let lookup = cache.get(id);
    if (!lookup) {
      const readers = new Set<AbortSignal>();
      const read = () => this.#read(options, revision, readers);
      lookup = {
        readers,
        result: this.#slots.shift()!.then(() => this.#api.throttle.retry(read, this.#lifetime.signal)),
      };
      cache.set(id, lookup);
      this.#slots.push(lookup.result.then(() => {}, () => cache.delete(id)));
      if (cache.size > capacity) cache.delete(cache.keys().next().value!);
    }
    lookup.readers.add(signal);
    return lookup.result;
  }

  /** The revision that the server's cache has reached, or etcd's if that is not past `after`. */
  async revisionPast(after: Revision, signal: AbortSignal): Promise<Revision> {
    const { revision } = await this.#listInTime({ name: PROBE_NAME }, CACHED, signal);
    if (isOlder(after, revision)) return revision;
    // Behind a balancer, this may be another server than the one that refused the watch.
    return (await this.#listInTime({ name: PROBE_NAME }, "latest", signal)).revision;
  }

  /** Drops the cached lookups. */
  clearCache(): void {
    this.#recent.clear();
    this.#recentCounts.clear();
  }

  /** Aborts the lookups in progress. */
  close(): void {
    this.#lifetime.abort();
  }

  async #read(options: ListOptions, exactly: Revision, readers: Set<AbortSignal>): Promise<ObjectList> {
    if ([...readers].every(({ aborted }) => aborted)) throw new EndpointError("the lookup was cancelled");
    return await this.#listInTime({ ...options, deferrable: true }, { exactly }, this.#lifetime.signal);
  }

  async #listInTime(options: ListOptions, version: ListVersion, signal: AbortSignal): Promise<ObjectList> {
    const list = await withTimeout(LOOKUP_TIMEOUT_MS, signal, (limit) => this.#api.list(options, version, limit));
    if (!list) throw new EndpointError("timed out reading a past revision", { transient: true });
    return list;
  }
}
