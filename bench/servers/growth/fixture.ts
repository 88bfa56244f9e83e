import { type Backend, type Keyspace, openStore, type Store, type WatchEvent } from "../../../mod.ts";
import { TYPES } from "../../data.ts";
import type { Site } from "./sites.ts";

export type Data = { n: number; team: string };

/** A resource group has this many entries at either size. */
export const GROUP_SIZE = 100;
export const PLANE = "/planes/radius/local";
export const HOUR = 3600;
const AT_ONCE = 1000;

/** A store that holds `size` resources, and as many plain keys with a TTL. */
export interface Fixture extends AsyncDisposable {
  readonly size: number;
  readonly site: Site;
  readonly backend: Backend;
  readonly store: Store<Data>;
  readonly keys: Keyspace<Data>;
}

/** Something to measure. */
export interface Job {
  readonly name: string;
  /** The one backend that can do it, if not all can. */
  readonly onlyOn?: string;
  /** Its work can run only once for each time that it is set up. */
  readonly runsOnce?: boolean;
  /** Sets up a round, and gives the part that is measured. What it adds to `cleanup` is undone after the round. */
  prepare(fixture: Fixture, cleanup: AsyncDisposableStack): Work | Promise<Work>;
}

/** What it gives counts as memory that the job holds. */
export type Work = () => Promise<unknown>;

export async function openFixture(site: Site, size: number): Promise<Fixture> {
  const backend = site.connect();
  const store = await openStore<Data>(backend, { timeoutMs: 300_000 });
  const keys = store.keyspace<Data>("keys");
  await inBatches(size, (n) => store.save(idOf(n), dataOf(n)));
  await inBatches(size, (n) => keys.save(`n${n}`, dataOf(n), { ttl: HOUR }));
  return { size, site, backend, store, keys, [Symbol.asyncDispose]: () => store.close() };
}

export function groupOf(group: number, plane = PLANE): string {
  return `${plane}/resourceGroups/group-${group}`;
}

export function idOf(n: number, plane = PLANE): string {
  return `${groupOf(Math.floor(n / GROUP_SIZE), plane)}/providers/${TYPES[n % TYPES.length]}/Resource-${n}`;
}

/** Small, so that the cost of the values hides no other. A team has ten entries at either size. */
export function dataOf(n: number): Data {
  return { n, team: `team-${Math.floor(n / 10)}` };
}

export function atOnce<R>(count: number, call: (n: number) => Promise<R>): Promise<R[]> {
  return Promise.all(Array.from({ length: count }, (_, n) => call(n)));
}

export async function inBatches(count: number, call: (n: number) => Promise<unknown>): Promise<void> {
  for (let first = 0; first < count; first += AT_ONCE) {
    await atOnce(Math.min(AT_ONCE, count - first), (n) => call(first + n));
  }
}

/** Reads a watch until it has given `count` changes. */
export async function readChanges(events: AsyncIterable<WatchEvent<Data>>, count: number): Promise<void> {
  let seen = 0;
  for await (const { type } of events) {
    if (type !== "bookmark") seen++;
    if (seen === count) return;
  }
  throw new Error(`The watch ended after ${seen} of ${count} changes`);
}
