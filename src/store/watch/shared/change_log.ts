import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import type { Change, ChangeBatch } from "../../../backend.ts";
import { type Interest, mayPass } from "./interest.ts";

const MOST_BYTES = 16 * 1024 * 1024;
/** A full log drops this much at once, since each drop moves all the rest. */
const DROPPED_BYTES = MOST_BYTES / 8;
const BYTES_PER_CHANGE = 256;
/** A reader that stops holds on to its last batch, so batches are small. They still hold whole revisions. */
const BATCH_BYTES = 16 * 1024;
/** How many changes one read may look at. */
const MOST_SCANNED = 2048;

/** The latest changes of one stream, for any number of readers. It has every change after `start`, up to `head`. */
export class ChangeLog {
  start: Revision;
  head: Revision;
  readonly #changes: Change[] = [];
  #bytes = 0;

  constructor(start: Revision) {
    this.start = start;
    this.head = start;
  }

  /** Whether the next batch will push the oldest changes out. */
  get isFull(): boolean {
    return this.#bytes > MOST_BYTES;
  }

  append({ changes, revision }: ChangeBatch): void {
    if (this.isFull) this.#dropOldest();
    for (const change of changes) {
      this.#changes.push(change);
      this.#bytes += sizeOf(change);
    }
    this.head = revision;
  }

  /**
   * The next changes after a position between `start` and `head`. A revision that concerns the reader comes with all its
   * selected changes, since cursors count them.
   */
  read(interest: Interest, after: Revision): ChangeBatch {
    const all = this.#changes;
    const changes: Change[] = [];
    const first = this.#indexAfter(after);
    let bytes = 0;
    let at = first;
    while (at < all.length && at - first < MOST_SCANNED && bytes < BATCH_BYTES) {
      const { revision } = all[at];
      const countBefore = changes.length;
      let isOfConcern = false;
      for (; at < all.length && all[at].revision === revision; at++) {
        if (!interest.selection.matches(all[at].key)) continue;
        changes.push(all[at]);
        isOfConcern ||= mayPass(interest, all[at]);
      }
      if (!isOfConcern && changes.length > countBefore) changes.length = countBefore;
      for (let index = countBefore; index < changes.length; index++) bytes += sizeOf(changes[index]);
    }
    return { changes, revision: at === all.length ? this.head : all[at - 1].revision };
  }

  #indexAfter(revision: Revision): number {
    let low = 0;
    let high = this.#changes.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (isOlder(revision, this.#changes[middle].revision)) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  #dropOldest(): void {
    let count = 0;
    for (const change of this.#changes) {
      if (this.#bytes <= MOST_BYTES - DROPPED_BYTES && change.revision !== this.start) break;
      this.start = change.revision;
      this.#bytes -= sizeOf(change);
      count++;
    }
    this.#changes.splice(0, count);
  }
}

function sizeOf({ key, before, after }: Change): number {
  return BYTES_PER_CHANGE + key.length + (before?.value.length ?? 0) + (after?.value.length ?? 0);
}
