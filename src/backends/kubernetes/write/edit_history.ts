/** Finds what became of an edit in its object's history, where its random ETag or nonce marks it. */
import { addToRevision, isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import { CompactedError } from "../../../errors.ts";
import { lastRevisionWhere } from "../../revision_search.ts";
import type { Api } from "../connection/api.ts";
import type { StoredObject } from "../format/object.ts";
import type { Edit } from "./edit.ts";

/** Stepping back takes a request for each version. Past this many, a search by revision takes fewer. */
const MOST_STEPS = 8;
/** How many requests may go into finding a create. An object that has come and gone shows only while it existed. */
const MOST_PROBES = 32;

/**
 * What became of an edit: the version that it made, `conflict` if another write took its place, or `pending` if none
 * has, so that it may yet apply.
 */
export type EditOutcome = StoredObject | "conflict" | "pending";

export class EditHistory {
  /** `since` is a revision from before the edit was first sent. */
  constructor(
    private readonly api: Api,
    private readonly edit: Edit,
    private readonly since: Revision,
    private readonly signal: AbortSignal,
  ) {}

  /** With `mayHaveGone`, a create is also looked for if no object has its name now. That takes many requests. */
  async outcome(mayHaveGone: boolean): Promise<EditOutcome> {
    const { base, name } = this.edit;
    const current = await this.api.get(name, this.signal);
    if (base) return await this.#findUpdate(base, current);
    return current || mayHaveGone ? await this.#findCreate(current) : "pending";
  }

  /** An update can only be the version that follows its base. */
  async #findUpdate(base: StoredObject, current: StoredObject | undefined): Promise<EditOutcome> {
    if (isSameVersion(current, base)) return "pending";
    let version = current;
    for (let steps = 0; version && steps < MOST_STEPS; steps++) {
      if (hasChangedOnceAtMost(base, version)) return this.#verdictOn(version);
      const previous = await this.#before(version);
      if (isSameVersion(previous, base)) return this.#verdictOn(version);
      if (!previous) break;
      version = previous;
    }
    const replacedBy = version?.metadata.resourceVersion ?? await this.#latestRevision();
    const first = newest(this.since, base.metadata.resourceVersion);
    if (!isOlder(first, replacedBy)) return "conflict";
    const isBase = async (revision: Revision) => isSameVersion(await this.#at(revision), base);
    const last = await lastRevisionWhere(isBase, first, addToRevision(replacedBy, -1));
    return this.#verdictOn(await this.#at(addToRevision(last, 1)));
  }

  /** A create can be the first version of any object that has had the name since. */
  async #findCreate(current: StoredObject | undefined): Promise<EditOutcome> {
    let version = current;
    let revision = current?.metadata.resourceVersion ?? await this.#latestRevision();
    let hasSeenRival = false;
    for (let probes = 0; probes < MOST_PROBES; probes++) {
      if (version) version = await this.#firstVersionOf(version);
      if (version && this.edit.isAppliedIn(version)) return version;
      hasSeenRival ||= version !== undefined;
      revision = addToRevision(version?.metadata.resourceVersion ?? revision, -1);
      if (!isOlder(this.since, revision)) break;
      try {
        version = await this.#at(revision);
      } catch (error) {
        if (error instanceof CompactedError) break;
        throw error;
      }
    }
    return hasSeenRival ? "conflict" : "pending";
  }

  /** The entries that an object was created with. Only its metadata can differ in the version that this gives. */
  async #firstVersionOf(object: StoredObject): Promise<StoredObject> {
    const { uid, generation, resourceVersion } = object.metadata;
    if (generation === 1 || !isOlder(this.since, resourceVersion)) return object;
    const isBefore = async (revision: Revision) => (await this.#at(revision))?.metadata.uid !== uid;
    const last = await lastRevisionWhere(isBefore, this.since, addToRevision(resourceVersion, -1));
    return await this.#at(addToRevision(last, 1)) ?? object;
  }

  #verdictOn(version: StoredObject | undefined): EditOutcome {
    return version && this.edit.isAppliedIn(version) ? version : "conflict";
  }

  #before({ metadata }: StoredObject): Promise<StoredObject | undefined> {
    return this.#at(addToRevision(metadata.resourceVersion, -1));
  }

  #at(revision: Revision): Promise<StoredObject | undefined> {
    return this.api.getAt(this.edit.name, revision, this.signal);
  }

  async #latestRevision(): Promise<Revision> {
    return (await this.api.list({ name: this.edit.name, metadataOnly: true }, "latest", this.signal)).revision;
  }
}

function isSameVersion(object: StoredObject | undefined, base: StoredObject): boolean {
  return object?.metadata.resourceVersion === base.metadata.resourceVersion;
}

/** Every edit raises the generation, so such a version still has the entries of the one that followed the base. */
function hasChangedOnceAtMost({ metadata: base }: StoredObject, { metadata }: StoredObject): boolean {
  return metadata.uid === base.uid && metadata.generation <= base.generation + 1;
}
