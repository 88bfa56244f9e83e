import { openStore } from "../../../mod.ts";
import { TYPES } from "../../data.ts";
import { expect } from "../measure.ts";
import {
  atOnce,
  dataOf,
  type Fixture,
  GROUP_SIZE,
  groupOf,
  HOUR,
  idOf,
  type Job,
  PLANE,
  readChanges,
} from "./fixture.ts";

const GROUP = { rootScope: groupOf(1) };
const SPARE_GROUP = `${PLANE}/resourceGroups/group-1-spare`;
const DATA = dataOf(-1);
const spare = (n: number) => `${SPARE_GROUP}/providers/${TYPES[0]}/spare-${n}`;

let calls = 0;

/** A job that needs no setting up. It is given another entry's number each time, so that no memo can flatter it. */
function job(name: string, call: (fixture: Fixture, n: number) => Promise<unknown>): Job {
  return { name, prepare: (fixture) => () => call(fixture, calls++ * 7919 % fixture.size) };
}

/** A job that reads a cache of all the resources. */
function cacheJob(
  name: string,
  call: (cache: ReturnType<Fixture["store"]["cache"]>, fixture: Fixture) => Promise<unknown>,
): Job {
  return {
    name,
    async prepare(fixture, cleanup) {
      const cache = cleanup.use(fixture.store.cache({ under: PLANE }, { indexes: ["team"], maxWaitMs: 10_000 }));
      await cache.count();
      // The first call may wait for the cache's watch to start.
      await call(cache, fixture);
      return () => call(cache, fixture);
    },
  };
}

/** The jobs that are the same however much else the store holds. */
export const SMALL_JOBS: readonly Job[] = [
  job("`get`, and `find` of nothing", ({ store }, n) => Promise.all([store.get(idOf(n)), store.find(spare(n))])),
  job("`create`, then `delete`", async ({ store }, n) => {
    // Few names, since the history keeps each, and the group's later readers would have to pass them.
    await store.create(spare(n % 10), DATA);
    await store.delete(spare(n % 10));
  }),
  job("`save` with a TTL", ({ keys }, n) => keys.save(`n${n}`, dataOf(n), { ttl: HOUR })),
  job("`update`", ({ store }, n) => store.update(idOf(n), (data) => ({ ...data, n: data.n + 1 }))),
  job("`append`, then `delete`", async ({ keys }) => keys.delete((await keys.append("", DATA)).id)),
  job("`query`, `scan` and `count` of one group", async ({ store }) => {
    expect((await store.query(GROUP)).items.length, GROUP_SIZE);
    expect((await Array.fromAsync(store.scan(GROUP))).length, GROUP_SIZE);
    expect(await store.count(GROUP), GROUP_SIZE);
  }),
  job("ten saves, then `deleteAll`", async ({ store }) => {
    await atOnce(10, (n) => store.save(spare(n), DATA));
    expect((await store.deleteAll({ rootScope: SPARE_GROUP })).count, 10);
  }),
  job("ten saves, then a cascade", async ({ store }) => {
    await atOnce(10, (n) => store.save(n === 0 ? SPARE_GROUP : spare(n), DATA));
    expect((await store.delete(SPARE_GROUP, { cascade: true })).count!, 10);
  }),
  job("`transact` with a count and a save", ({ store }, n) =>
    store.transact(async (tx) => {
      expect(await tx.count(GROUP), GROUP_SIZE);
      await tx.save(idOf(n), dataOf(n));
    })),
  job("`watch` of one group, from its start", ({ store }) => readChanges(store.watch(GROUP), GROUP_SIZE)),
  job("`cache` of one group, until `ready`", async ({ store }) => {
    await using cache = store.cache(GROUP);
    await cache.ready();
  }),
  cacheJob("a cache's `get`, `query` by index, `count` of a group", async (cache) => {
    await cache.get(idOf(1));
    expect((await cache.query({ filters: [{ field: "team", value: "team-7" }] })).items.length, 10);
    expect(await cache.count(GROUP), GROUP_SIZE);
  }),
  cacheJob("that `count` between a `create` and a `delete`", async (cache, { store }) => {
    await store.create(spare(0), DATA);
    expect(await cache.count(GROUP), GROUP_SIZE);
    await store.delete(spare(0));
  }),
  job("`lock`, `tryLock`, `lockHolder`, `locks`, `release`", async ({ store }) => {
    await using lock = await store.lock("leader");
    expect(Number(await store.tryLock("leader") === undefined), 1);
    expect(Number(await store.lockHolder("leader") === lock.holder), 1);
    expect((await store.locks()).length, 1);
  }),
  job("`openStore`, `status`, `resetFloor`, `close`", async ({ site }) => {
    await using store = await openStore(site.connect());
    await store.status();
    store.resetFloor();
  }),
];
