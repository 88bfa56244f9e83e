import { addToRevision, type Revision } from "../../../../ordering/revision.ts";
import { EndpointError } from "../../../errors.ts";
import type { Api } from "../connection/api.ts";
import type { StoredObject } from "../format/object.ts";
import { withTimeout } from "../timers.ts";

const LOOKUP_TIMEOUT_MS = 10_000;
/** How many lookups are cached. Few are needed, as watches that get the same event ask within moments of each other. */
const MAX_CACHED_LOOKUPS = 32;
/** How many lookups run at once. It is low, so that a backlog does not crowd out the user's own calls. */
const MAX_CONCURRENT_LOOKUPS = 8;

/** Reads past versions of objects for the watches of one endpoint, once for all of them. */
export class ObjectHistory {
  readonly #api: Api;
  readonly #recent = new Map<string, Promise<StoredObject | undefined>>();
  /** One promise for each lookup that may run at once, which resolves when that slot is free. */
  readonly #slots: Promise<unknown>[] = Array(MAX_CONCURRENT_LOOKUPS).fill(Promise.resolve());
  readonly #lifetime = new AbortController();

  constructor(api: Api) {
    this.#api = api;
  }

  /** The object as it was just before a revision, or `undefined` if it did not exist. */
  before(name: string, revision: Revision): Promise<StoredObject | undefined> {
    const id = `${name}@${revision}`;
    let lookup = this.#recent.get(id);
    if (!lookup) {
      lookup = this.#slots.shift()!.then(() => this.#read(name, addToRevision(revision, -1)));
      this.#recent.set(id, lookup);
      this.#slots.push(lookup.then(() => {}, () => this.#recent.delete(id)));
      if (this.#recent.size > MAX_CACHED_LOOKUPS) this.#recent.delete(this.#recent.keys().next().value!);
    }
    return lookup;
  }

  /** Drops the cached lookups. */
  clearCache(): void {
    this.#recent.clear();
  }

  /** Aborts the lookups in progress. */
  close(): void {
    this.#lifetime.abort();
  }

  async #read(name: string, exactly: Revision): Promise<StoredObject | undefined> {
    const read = (signal: AbortSignal) => this.#api.list({ name }, { exactly }, signal);
    const list = await withTimeout(LOOKUP_TIMEOUT_MS, this.#lifetime.signal, read);
    if (!list) throw new EndpointError("timed out reading an object's previous version", { transient: true });
    return list.objects[0];
  }
}
