import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import type { Change, ChangeBatch } from "../../../backend.ts";
import { sizeOfChange } from "../../../record.ts";
import { partitionPoint } from "../../../sorted_list.ts";
import { type Interest, mayPass } from "./interest.ts";
import { Segment } from "./segment.ts";

const MOST_BYTES = 16 * 1024 * 1024;
/** A reader that stops holds on to its last batch, so batches are small. They still hold whole revisions. */
const BATCH_BYTES = 16 * 1024;

/** The latest changes of one stream, for any number of readers. It has every change after `start`, up to `head`. */
export class ChangeLog {
  start: Revision;
  head: Revision;
  readonly #segments: Segment[] = [];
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
    while (this.isFull) this.#dropOldest();
    for (const change of changes) {
      const segment = this.#segments.at(-1);
      if (!segment || (segment.isFull && segment.last.revision !== change.revision)) this.#segments.push(new Segment());
      this.#segments.at(-1)!.add(change);
      this.#bytes += sizeOfChange(change);
    }
    this.head = revision;
  }

  /**
   * The next changes after a position between `start` and `head`, from one segment. A revision that concerns the reader
   * comes with all its selected changes, since cursors count them.
   */
  read(interest: Interest, after: Revision): ChangeBatch {
    const isPassed = ({ revision }: Change) => !isOlder(after, revision);
    const index = partitionPoint(this.#segments, ({ last }) => isPassed(last));
    const segment = this.#segments[index];
    const candidates = segment?.candidatesFor(interest.selection) ?? [];
    const changes: Change[] = [];
    let bytes = 0;
    for (let at = partitionPoint(candidates, isPassed); at < candidates.length;) {
      const { revision } = candidates[at];
      const countBefore = changes.length;
      let isOfConcern = false;
      for (; at < candidates.length && candidates[at].revision === revision; at++) {
        if (!interest.selection.matches(candidates[at].key)) continue;
        changes.push(candidates[at]);
        isOfConcern ||= mayPass(interest, candidates[at]);
      }
      while (!isOfConcern && changes.length > countBefore) changes.pop();
      for (let added = countBefore; added < changes.length; added++) bytes += sizeOfChange(changes[added]);
      if (bytes >= BATCH_BYTES) return { changes, revision };
    }
    return { changes, revision: index < this.#segments.length - 1 ? segment.last.revision : this.head };
  }

  #dropOldest(): void {
    const { last, bytes } = this.#segments.shift()!;
    this.start = last.revision;
    this.#bytes -= bytes;
  }
}
