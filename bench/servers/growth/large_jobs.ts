import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Entry, Page, QueryOptions } from "../../../mod.ts";
import { TYPES } from "../../data.ts";
import { expect } from "../measure.ts";
import { atOnce, type Data, dataOf, type Fixture, idOf, inBatches, type Job, PLANE, readChanges } from "./fixture.ts";

const ALL = { rootScope: PLANE, scopeRecursive: true };
const SPARE_PLANE = "/planes/radius/spare";
const PAGE = 100;

function job(name: string, call: (fixture: Fixture) => Promise<unknown>): Job {
  return { name, prepare: (fixture) => () => call(fixture) };
}

/** A job that deletes a quarter as many entries as the store has resources, which each round makes anew. */
function deletion(name: string, call: (fixture: Fixture) => Promise<{ count?: number }>): Job {
  return {
    name,
    runsOnce: true,
    async prepare(fixture, cleanup) {
      const { store, size } = fixture;
      await store.save(SPARE_PLANE, dataOf(0));
      await inBatches(size / 4, (n) => store.save(idOf(n, SPARE_PLANE), dataOf(0)));
      cleanup.defer(async () => expect(await store.count({ under: SPARE_PLANE }), 0));
      return () => call(fixture);
    },
  };
}

async function countPages(
  read: (options: QueryOptions) => Promise<Page<Data>>,
  onPage?: (items: Entry<Data>[]) => Promise<unknown>,
): Promise<number> {
  let seen = 0;
  let token: string | undefined;
  do {
    const page = await read({ limit: PAGE, continue: token });
    seen += page.items.length;
    token = page.continue;
    await onPage?.(page.items);
  } while (token);
  return seen;
}

/** The jobs that are ten times as large in the larger store. */
export const LARGE_JOBS: readonly Job[] = [
  job("`get` of every entry at once", ({ store, size }) => atOnce(size, (n) => store.get(idOf(n)))),
  job("`save` of a quarter at once", ({ store, size }) => atOnce(size / 4, (n) => store.save(idOf(n), dataOf(n)))),
  job(
    "`update` of one key, by 1 in 50 at once",
    ({ store, size }) => atOnce(size / 50, () => store.update(idOf(0), (data) => ({ ...data, n: data.n + 1 }))),
  ),
  {
    name: "`append`, by 1 in 50 at once",
    prepare({ store, size }, cleanup) {
      const queue = store.keyspace("queue");
      cleanup.defer(async () => void await queue.deleteAll({}));
      return () => atOnce(size / 50, (n) => queue.append("", n));
    },
  },
  job("`query` of all", ({ store }) => store.query(ALL)),
  job("`query` with a filter", async ({ store }) => {
    expect((await store.query({ ...ALL, filters: [{ field: "team", value: "team-7" }] })).items.length, 10);
  }),
  job("`query` in pages of 100", async ({ keys, size }) => {
    expect(await countPages((options) => keys.query({}, options)), size);
  }),
  job("the same for one `kind` in all groups", async ({ store, size }) => {
    const kind = store.kind(TYPES[3]);
    expect(await countPages((options) => kind.query({ under: PLANE }, options)), size / TYPES.length);
  }),
  job("the same, saving a quarter of each page", async ({ store, size }) => {
    const save = (items: Entry<Data>[]) => atOnce(PAGE / 4, (n) => store.save(items[n].id, items[n].data));
    expect(await countPages((options) => store.query(ALL, options), save), size);
  }),
  job("`scan`", async ({ store, size }) => {
    let seen = 0;
    for await (const _ of store.scan(ALL)) seen++;
    expect(seen, size);
  }),
  job("`count`", async ({ store, size }) => expect(await store.count(ALL), size)),
  job("`watch`, from its start", ({ store, size }) => readChanges(store.watch(ALL), size)),
  {
    name: "`watch`, from a quarter as many writes back",
    async prepare({ store, size }) {
      const { revision: after } = await store.save(idOf(0), dataOf(0));
      await inBatches(size / 4, (n) => store.save(idOf(n), dataOf(n)));
      return () => readChanges(store.watch(ALL, { after }), size / 4);
    },
  },
  {
    name: "`cache`, until `ready`",
    runsOnce: true,
    prepare: ({ store }, cleanup) => () => cleanup.use(store.cache(ALL, { indexes: ["team"] })).ready(),
  },
  job(
    "`transact` that reads pages of 100",
    ({ store, size }) =>
      store.transact(async (tx) => expect(await countPages((options) => tx.query(ALL, options)), size)),
  ),
  job("`transact` with a save and a count, for 1 in 10", ({ store, size }) =>
    store.transact(async (tx) => {
      const keys = tx.keyspace("scratch");
      // The keys are deleted again, since etcd takes few writes in one transaction.
      for (let n = 0; n < size / 10; n++) {
        await keys.save(`${n}/item`, n);
        expect(await keys.count({ prefix: `${n}` }), 1);
      }
      await atOnce(size / 10, (n) => keys.delete(`${n}/item`));
    })),
  deletion("`deleteAll`", ({ store }) => store.deleteAll({ under: SPARE_PLANE })),
  deletion(
    "`deleteAll` with a filter",
    ({ store }) => store.deleteAll({ under: SPARE_PLANE, filters: [{ field: "n", value: 0 }] }),
  ),
  deletion("`delete` with `cascade`", ({ store }) => store.delete(SPARE_PLANE, { cascade: true })),
  {
    name: "`locks`, with one held for 1 in 50",
    async prepare({ store, size }, cleanup) {
      const locks = await atOnce(size / 50, (n) => store.lock(`lock-${n}`, { ttl: 600 }));
      cleanup.defer(async () => void await Promise.all(locks.map((lock) => lock.release())));
      // The first call may wait behind the watches that the holders open.
      await store.locks();
      return async () => expect((await store.locks()).length, size / 50);
    },
  },
  {
    name: "expiry of a quarter at one moment",
    runsOnce: true,
    async prepare({ store, size }) {
      const keys = store.keyspace("expiring");
      // There must be time to write them all first.
      const due = performance.now() + 200 + size / 20;
      await inBatches(size / 4, (n) => keys.save(`n${n}`, n, { ttl: Math.max(due - performance.now(), 1) / 1000 }));
      await sleep(Math.max(due - performance.now(), 0) + 10);
      return async () => {
        while (await keys.count({}) > 0) await sleep(20);
      };
    },
  },
  {
    ...job("`backup`", ({ store, site }) => store.backup(join(site.folder, "backup.db"), { overwrite: true })),
    onlyOn: "SQLite",
  },
];
