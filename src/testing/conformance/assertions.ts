import assert from "node:assert/strict";
import { compareRevisions, type Revision } from "../../../ordering/revision.ts";
import { type ErrorCode, StoreError } from "../../errors.ts";

/** Asserts that `work` rejects with a `StoreError` of this code, and with a matching message if one is given. */
export async function fails(work: Promise<unknown>, code: ErrorCode, message?: RegExp): Promise<void> {
  await assert.rejects(work, (error) => {
    if (!(error instanceof StoreError) || error.code !== code) {
      throw new Error(`Expected the error "${code}", but got ${error}`, { cause: error });
    }
    if (message) assert.match(error.message, message);
    return true;
  }, `Expected the error "${code}"`);
}

/** Asserts that a revision is higher than another. */
export function assertNewer(revision: Revision, than: Revision): void {
  assert.ok(compareRevisions(revision, than) > 0, `Revision ${revision} should be newer than ${than}`);
}

/** Asserts that a revision is at least as high as another. */
export function assertReached(revision: Revision, least: Revision): void {
  assert.ok(compareRevisions(revision, least) >= 0, `Revision ${revision} should be at least ${least}`);
}

/** Reads an async iterable into an array. */
export async function collect<V>(values: AsyncIterable<V>): Promise<V[]> {
  const all = [];
  for await (const value of values) all.push(value);
  return all;
}

/** Builds an array of `count` values. */
export function times<V>(count: number, make: (index: number) => V): V[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

/** The last segment of an id or key. */
export function nameOf({ id }: { id: string }): string {
  return id.slice(id.lastIndexOf("/") + 1);
}

/** The last segments of the entries' ids, sorted so that they compare as a set. */
export function namesOf(entries: readonly { id: string }[]): string[] {
  return entries.map(nameOf).sort();
}

/** A copy of the entries, sorted by id. */
export function byId<E extends { id: string }>(entries: readonly E[]): E[] {
  return [...entries].sort((a, b) => a.id < b.id ? -1 : 1);
}
