import { compareKeys, sortKeys } from "../../resource/text.ts";

/** Past this many new keys, one sort is cheaper than shifting the array for each. */
const MAX_INSERTIONS = 64;

/** A sorted set of keys. New keys are sorted in at the next read, so that loading many stays quick. */
export class SortedKeys {
  #sorted: string[] = [];
  #added: string[] = [];

  /** Adds a key, which must be new. */
  add(key: string): void {
    this.#added.push(key);
  }

  /** Removes the keys that fail the test. */
  retain(isWanted: (key: string) => boolean): void {
    this.#sorted = this.#sorted.filter(isWanted);
    this.#added = this.#added.filter(isWanted);
  }

  /** The keys from `start` up to, and without, `end`. */
  *between(start: string, end: string): Generator<string> {
    if (this.#added.length > MAX_INSERTIONS) this.#sorted = sortKeys(this.#sorted.concat(this.#added));
    else for (const key of this.#added) this.#sorted.splice(this.#indexOf(key), 0, key);
    this.#added = [];
    for (let at = this.#indexOf(start), stop = this.#indexOf(end); at < stop; at++) yield this.#sorted[at];
  }

  #indexOf(key: string): number {
    return partitionPoint(this.#sorted, (other) => compareKeys(other, key) < 0);
  }
}

/** The index of the first item that fails the test, by binary search. Those that pass must all come first. */
export function partitionPoint<V>(items: readonly V[], passes: (item: V) => boolean): number {
  let low = 0, high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes(items[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}
