import type { Change } from "../../../backend.ts";
import { partitionPoint } from "../../../sorted_list.ts";
import { sizeOfChange } from "../../../record.ts";
import { partsOf, type Selection } from "../../../resource/selection.ts";

const MOST_CHANGES = 1024;
const MOST_BYTES = 1024 * 1024;
/** A reader with more keys than this in a segment looks at all of it, which costs less than putting them in order. */
const MOST_PICKED = 128;

/** A stretch of a log, of whole revisions. A full one is also sorted by key, so that a narrow reader can skip most of it. */
export class Segment {
  readonly changes: Change[] = [];
  bytes = 0;
  /** Indexes of `changes`. */
  #byKey: number[] | undefined;

  get isFull(): boolean {
    return this.changes.length >= MOST_CHANGES || this.bytes >= MOST_BYTES;
  }

  get last(): Change {
    return this.changes[this.changes.length - 1];
  }

  add(change: Change): void {
    this.changes.push(change);
    this.bytes += sizeOfChange(change);
  }

  /** The changes that a selection may match, oldest first. */
  candidatesFor(selection: Selection): readonly Change[] {
    const { changes } = this;
    if (!this.isFull) return changes;
    // The order is that of code units, in which the keys with one prefix are neighbours too.
    this.#byKey ??= [...changes.keys()].sort((a, b) =>
      Number(changes[a].key > changes[b].key) - Number(changes[a].key < changes[b].key)
    );
    const byKey = this.#byKey;
    const picked: number[] = [];
    for (const { start } of partsOf(selection)) {
      const first = partitionPoint(byKey, (index) => changes[index].key < start);
      for (let at = first; at < byKey.length && changes[byKey[at]].key.startsWith(start); at++) {
        if (picked.length === MOST_PICKED) return changes;
        picked.push(byKey[at]);
      }
    }
    return picked.sort((a, b) => a - b).map((index) => changes[index]);
  }
}
