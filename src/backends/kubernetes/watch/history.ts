import { addToRevision, type Revision } from "../../../../ordering/revision.ts";
import { EndpointError } from "../../../errors.ts";
import type { Api } from "../connection/api.ts";
import type { StoredObject } from "../format/object.ts";
import { within } from "../patience.ts";

const LOOKUP_TIMEOUT_MS = 10_000;
/** Watches that hear the same event ask within moments of each other. */
const SHARED_LOOKUPS = 32;
/** Few, so that a backlog does not crowd out the user's own calls. */
const LANES = 8;

/** Reads past versions of objects for the watches of one endpoint, once for all of them. */
export class History {
  readonly #api: Api;
  readonly #recent = new Map<string, Promise<StoredObject | undefined>>();
  readonly #lanes: Promise<unknown>[] = Array(LANES).fill(Promise.resolve());
  readonly #lifetime = new AbortController();

  constructor(api: Api) {
    this.#api = api;
  }

  before(name: string, revision: Revision): Promise<StoredObject | undefined> {
    const id = `${name}@${revision}`;
    let lookup = this.#recent.get(id);
    if (!lookup) {
      lookup = this.#lanes.shift()!.then(() => this.#read(name, addToRevision(revision, -1)));
      this.#recent.set(id, lookup);
      this.#lanes.push(lookup.then(() => {}, () => this.#recent.delete(id)));
      if (this.#recent.size > SHARED_LOOKUPS) this.#recent.delete(this.#recent.keys().next().value!);
    }
    return lookup;
  }

  forget(): void {
    this.#recent.clear();
  }

  close(): void {
    this.#lifetime.abort();
  }

  async #read(name: string, exactly: Revision): Promise<StoredObject | undefined> {
    const read = (signal: AbortSignal) => this.#api.list({ name }, { exactly }, signal);
    const list = await within(LOOKUP_TIMEOUT_MS, this.#lifetime.signal, read);
    if (!list) throw new EndpointError("timed out reading an object's previous version", { transient: true });
    return list.objects[0];
  }
}
