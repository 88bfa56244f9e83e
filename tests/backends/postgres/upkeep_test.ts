import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { CompactedError, openStore } from "../../../mod.ts";
import { app, nextChanges, times } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { newSchema, sharedCluster } from "./support.ts";

const BACKLOG = 3000;
/** What one small write may clean up. */
const STEP = 510;

describeWithPostgres("a Postgres store with a backlog", () => {
  const cluster = sharedCluster();
  const rowsIn = async (table: string) => (await cluster.sql(`SELECT count(*)::int FROM ${table}`))[0].count;

  /** Saves all the keys in one revision. */
  const saveAll = (store, options = {}) =>
    store.transact((tx) => Promise.all(times(BACKLOG, (n) => tx.keyspace("k").save(`${n}`, n, options))));

  async function withExpiredEntries() {
    const schema = newSchema();
    const store = await openStore(cluster.url(schema), { timeoutMs: 30_000 });
    await saveAll(store, { ttl: 3600 });
    await cluster.sql(`UPDATE ${schema}.entries SET expires_at = expires_at - interval '2 h';
      UPDATE ${schema}.log SET expires_at = expires_at - interval '2 h';
      UPDATE ${schema}.head SET next_expiry = next_expiry - interval '2 h'`);
    const left = () => rowsIn(`${schema}.entries WHERE expires_at < now()`);
    return { store, items: store.keyspace("k"), left, [Symbol.asyncDispose]: () => store.close() };
  }

  it("expires a bounded number in a write, and yet no call meets an expired entry", async () => {
    await using t = await withExpiredEntries();
    await t.items.create(`${BACKLOG - 1}`, "again");
    assert(await t.left() >= BACKLOG - STEP, `${await t.left()} left`);
    assertEquals(await t.items.find(`${BACKLOG - 2}`), undefined);
    assert(await t.left() > 0);
    assertEquals([await t.items.count({}), await t.left()], [1, 0]);
  });

  it("works it off for a store that only watches", async () => {
    await using t = await withExpiredEntries();
    const events = await nextChanges(t.items.watch({}, { after: t.store.revision }), BACKLOG);
    assertEquals([new Set(events.map(({ entry }) => entry.id)).size, await t.left()], [BACKLOG, 0]);
  });

  for (const limit of [{ historyRevisions: 1 }, { historyBytes: 1 }]) {
    it(`trims huge revisions a little at a time, to ${JSON.stringify(limit)}`, async () => {
      const schema = newSchema();
      await using loader = await openStore(cluster.url(schema), { timeoutMs: 30_000 });
      await saveAll(loader);
      await saveAll(loader);
      const { revision } = loader;
      await loader.keyspace("k").deleteAll({});
      const kept = await loader.save(app("kept"), {});

      await using store = await openStore(cluster.url(schema), { postgres: limit });
      let rows = await rowsIn(`${schema}.log`);
      for (let writes = 0; rows > 5; writes++) {
        await store.save(app(1), { writes });
        const before = rows;
        rows = await rowsIn(`${schema}.log`);
        assert(before - rows <= 2 * STEP && writes < 1000, `${before} rows, then ${rows}, after ${writes} writes`);
      }
      const [{ counted, replaced }] = await cluster.sql(`SELECT history_bytes AS counted,
        (SELECT sum(size) FROM ${schema}.log) - (SELECT sum(size) FROM ${schema}.entries) AS replaced FROM ${schema}.head`);
      assertEquals([counted, await store.get(kept.id)], [replaced, kept]);
      await assertRejects(() => store.keyspace("k").query({}, { at: revision }), CompactedError);
    });
  }
});
