import type { Etcd3 } from "etcd3";
import { openStore, type Store } from "../../mod.ts";
import { type Data, dataOf, idOf } from "../data.ts";
import { expect, heldMemory, memoryAtRest, type Race } from "./measure.ts";

const SMALL = 20_000, LARGE = 200_000;
const TYPE = "Applications.Core/containers";

const everythingIn = (plane: string) => ({ rootScope: `/planes/radius/${plane}`, scopeRecursive: true });

export async function queryRaces(store: Store<Data>, etcd: Etcd3, url: string): Promise<Race[]> {
  await fill(store, "small", SMALL);
  const fetchAll = async () => (await etcd.getAll().prefix("resource|/planes/radius/small/").exec()).kvs;
  const oneType = async (from: Store<Data>) =>
    expect((await from.query({ ...everythingIn("small"), resourceType: TYPE })).items.length, SMALL / 10);
  const filtering = {
    peer: "fetching the prefix and filtering",
    theirs: async () => {
      const wanted = (await fetchAll()).filter(({ key }) => key.includes(`|/${TYPE.toLowerCase()}/`));
      expect(wanted.map(({ value }) => JSON.parse(value.toString())).length, SMALL / 10);
    },
  };
  return [{
    work: "one type of ten in 20,000, on a new store",
    ...filtering,
    // A store remembers where scopes begin, so its first query is the slower one. This includes connecting.
    ours: async () => {
      await using fresh = await openStore<Data>(url);
      await oneType(fresh);
    },
  }, {
    work: "one type of ten in 20,000, repeated",
    ...filtering,
    ours: () => oneType(store),
  }, {
    work: "scan of 20,000",
    peer: "one unpaged range and JSON.parse",
    ours: () => scan(store, "small", SMALL),
    theirs: async () => expect((await fetchAll()).filter(({ value }) => JSON.parse(value.toString())).length, SMALL),
  }];
}

/** Linear time is a ratio of 1 per entry. */
export async function largeScanRace(store: Store<Data>): Promise<Race> {
  await fill(store, "large", LARGE);
  return {
    work: "scan of 200,000, per entry",
    peer: "our scan of 20,000",
    ours: () => scan(store, "large", LARGE),
    oursPerCall: LARGE,
    theirs: () => scan(store, "small", SMALL),
    theirsPerCall: SMALL,
  };
}

/** The most memory that each scan holds on to, in MiB, sampled after garbage collection. */
export async function scanMemory(store: Store<Data>): Promise<{ small: number; large: number }> {
  const peakOf = async (plane: string) => {
    let peak = 0, seen = 0;
    for await (const _ of store.scan(everythingIn(plane))) if (++seen % 2000 === 0) peak = Math.max(peak, heldMemory());
    return peak;
  };
  const rest = await memoryAtRest(store);
  return { small: await peakOf("small") - rest, large: await peakOf("large") - rest };
}

async function scan(store: Store<Data>, plane: string, size: number): Promise<void> {
  let seen = 0;
  for await (const _ of store.scan(everythingIn(plane))) seen++;
  expect(seen, size);
}

/** A thousand entries to a group. */
export async function fill(store: Store<Data>, plane: string, size: number): Promise<void> {
  let next = 0;
  await Promise.all(Array.from({ length: 256 }, async () => {
    for (let n = next++; n < size; n = next++) await store.save(idOf(plane, n, size / 1000), dataOf(n));
  }));
}
