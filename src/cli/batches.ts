/** Groups a stream into arrays whose weights add up to about `limit`. */
export async function* batches<T>(
  items: AsyncIterable<T> | Iterable<T>,
  limit: number,
  weigh: (item: T) => number = () => 1,
): AsyncGenerator<T[]> {
  let batch: T[] = [];
  let weight = 0;
  for await (const item of items) {
    batch.push(item);
    if ((weight += weigh(item)) < limit) continue;
    yield batch;
    batch = [];
    weight = 0;
  }
  if (batch.length > 0) yield batch;
}

const CONCURRENCY = 32;

/**
 * Maps a stream in order, a batch of calls at a time, so that the backend can coalesce their requests. An error is
 * thrown only after every call of its batch has settled.
 */
export async function* mapConcurrently<T, U>(items: AsyncIterable<T>, map: (item: T) => Promise<U>): AsyncGenerator<U> {
  for await (const batch of batches(items, CONCURRENCY)) {
    for (const result of await Promise.allSettled(batch.map(map))) {
      if (result.status === "rejected") throw result.reason;
      yield result.value;
    }
  }
}
