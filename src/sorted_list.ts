/** A chunk that outgrows this is split, so that no change shifts more items than this. */
const LARGEST_CHUNK = 512;

/** A set of items in order, which stays quick to change however large it is. No two of them may compare as equal. */
export class SortedList<V> {
  readonly #compare: (a: V, b: V) => number;
  /** In order, and none is empty. */
  #chunks: V[][] = [];

  /** `sorted` are the first items, which must be in order already. */
  constructor(compare: (a: V, b: V) => number, sorted: readonly V[] = []) {
    this.#compare = compare;
    const size = LARGEST_CHUNK / 2;
    for (let at = 0; at < sorted.length; at += size) this.#chunks.push(sorted.slice(at, at + size));
  }

  /** Adds an item, unless an equal one is there. */
  add(item: V): void {
    if (this.#chunks.length === 0) return void this.#chunks.push([item]);
    const [index, at] = this.#placeOf(item);
    const chunk = this.#chunks[index];
    if (this.#isAt(chunk, at, item)) return;
    chunk.splice(at, 0, item);
    if (chunk.length > LARGEST_CHUNK) this.#chunks.splice(index + 1, 0, chunk.splice(LARGEST_CHUNK / 2));
  }

  /** Removes the item that equals this one, if there is any. */
  delete(item: V): void {
    if (this.#chunks.length === 0) return;
    const [index, at] = this.#placeOf(item);
    const chunk = this.#chunks[index];
    if (!this.#isAt(chunk, at, item)) return;
    chunk.splice(at, 1);
    if (chunk.length === 0) this.#chunks.splice(index, 1);
  }

  clear(): void {
    this.#chunks = [];
  }

  /** The items from `start` up to, and without, `end`. The list must not change while they are read. */
  *between(start: V, end: V): Generator<V> {
    if (this.#chunks.length === 0) return;
    const [firstIndex, firstAt] = this.#placeOf(start);
    const [lastIndex, lastAt] = this.#placeOf(end);
    for (let index = firstIndex; index <= lastIndex; index++) {
      const chunk = this.#chunks[index];
      const stop = index === lastIndex ? lastAt : chunk.length;
      for (let at = index === firstIndex ? firstAt : 0; at < stop; at++) yield chunk[at];
    }
  }

  *[Symbol.iterator](): Generator<V> {
    for (const chunk of this.#chunks) yield* chunk;
  }

  /** The chunk in which an item belongs, and its place there. */
  #placeOf(item: V): [index: number, at: number] {
    const isBefore = (other: V) => this.#compare(other, item) < 0;
    const chunksBefore = partitionPoint(this.#chunks, (chunk) => isBefore(chunk[chunk.length - 1]));
    const index = Math.min(chunksBefore, this.#chunks.length - 1);
    return [index, partitionPoint(this.#chunks[index], isBefore)];
  }

  #isAt(chunk: readonly V[], at: number, item: V): boolean {
    return at < chunk.length && this.#compare(chunk[at], item) === 0;
  }
}

/** The index of the first item that fails the test, by binary search. Those that pass must all come first. */
export function partitionPoint<V>(items: readonly V[], passes: (item: V) => boolean): number {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes(items[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}
