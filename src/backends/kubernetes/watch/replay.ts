import { addToRevision, type Revision } from "../../../../ordering/revision.ts";
import type { ObjectList } from "../format/object.ts";
import type { ObjectEvent, WatchEvent } from "./event_parser.ts";
import type { ObjectHistory } from "./object_history.ts";

/** The longest gap that is replayed. Each revision takes a request, so past this it is cheaper to list again. */
const MAX_REVISIONS = 2000;
/** The most work for etcd, as revisions times objects, since each of those requests counts every object. */
const MAX_WORK = 2_000_000;
/** How many revisions one stream replays. The server's cache may well take over after that. */
const REVISIONS_PER_STREAM = 128;

/** What one revision did to an object. */
interface Step {
  readonly type: ObjectEvent["type"];
  readonly name: string;
  readonly revision: Revision;
}

/**
 * Works out a watch's events from the past revisions in etcd. A server keeps events only since its cache of the type
 * started, so after a restart or a change to the CRD it refuses to resume a watch, however little that has missed.
 */
export class Replay {
  readonly #history: ObjectHistory;
  readonly #signal: AbortSignal;

  constructor(history: ObjectHistory, signal: AbortSignal) {
    this.#history = history;
    this.#signal = signal;
  }

  /** The first events between two revisions, and then a bookmark. Returns false if the gap is too long. */
  async *events(after: Revision, latest: Revision): AsyncGenerator<WatchEvent, boolean> {
    const gap = Number(BigInt(latest) - BigInt(after));
    if (gap <= 0 || gap > MAX_REVISIONS || gap * await this.#countAt(after) > MAX_WORK) return false;
    const end = addToRevision(after, Math.min(gap, REVISIONS_PER_STREAM));
    for (const { type, name, revision } of await this.#steps(after, end)) {
      const { objects: [found] } = await this.#history.list(
        { name },
        type === "DELETED" ? addToRevision(revision, -1) : revision,
        this.#signal,
      );
      const object = { ...found, metadata: { ...found.metadata, resourceVersion: revision } };
      yield { type, object, bytes: JSON.stringify(object).length };
    }
    yield { type: "BOOKMARK", revision: end };
    return true;
  }

  /**
   * Walks back from `end`. A revision changes one object at most. If it wrote one, the object has that version, and if
   * it deleted one, there were more objects before it.
   */
  async #steps(after: Revision, end: Revision): Promise<Step[]> {
    const steps: Step[] = [];
    const names = await this.#namesByVersionAt(end);
    for (let revision = end; revision !== after; revision = addToRevision(revision, -1)) {
      const previous = addToRevision(revision, -1);
      const name = names.get(revision);
      if (name !== undefined) {
        const replaced = await this.#history.before(name, revision, this.#signal);
        names.delete(revision);
        if (replaced) names.set(replaced.metadata.resourceVersion, name);
        steps.push({ type: replaced ? "MODIFIED" : "ADDED", name, revision });
      } else if (await this.#countAt(previous) !== names.size) {
        for (const [version, name] of await this.#namesByVersionAt(previous)) {
          if (!names.has(version)) steps.push({ type: "DELETED", name, revision });
          names.set(version, name);
        }
      }
    }
    return steps.reverse();
  }

  async #namesByVersionAt(revision: Revision): Promise<Map<Revision, string>> {
    const { objects } = await this.#listAt(revision);
    return new Map(objects.map(({ metadata }) => [metadata.resourceVersion, metadata.name]));
  }

  async #countAt(revision: Revision): Promise<number> {
    const { objects, continueToken, remaining } = await this.#listAt(revision, 1);
    if (!continueToken) return objects.length;
    return remaining === undefined ? (await this.#listAt(revision)).objects.length : objects.length + remaining;
  }

  #listAt(revision: Revision, limit?: number): Promise<ObjectList> {
    return this.#history.list({ metadataOnly: true, limit }, revision, this.#signal);
  }
}
