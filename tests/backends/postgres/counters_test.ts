import { assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { execFileSync } from "node:child_process";
import { statSync } from "node:fs";
import { openStore } from "../../../mod.ts";
import { RequestReceipt } from "../../../src/backends/postgres/write/receipts.ts";
import { startProxy } from "../../../src/testing/mod.ts";
import { app, APPS, nextChanges, times } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { newSchema, sharedCluster, toolPath } from "./support.ts";

describeWithPostgres("the counters of a Postgres store", () => {
  const cluster = sharedCluster();

  for (const limit of [2 ** 31, 2 ** 32, 10 ** 15]) {
    it(`carry revisions past ${limit}`, async () => {
      const schema = newSchema();
      await using store = await openStore(cluster.url(schema), { postgres: { historyRevisions: 30 } });
      await store.save(app("old"), {});
      const after = String(limit - 3);
      await cluster.sql(`UPDATE ${schema}.head SET revision = $1, compacted = $1`, [after]);

      const events = nextChanges(store.watch(APPS, { after }), 10);
      const saved = [await store.save(app(0), {}), ...await Promise.all(times(9, (n) => store.save(app(n + 1), {})))];
      assertEquals(
        saved.map(({ revision }) => Number(revision)).sort((a, b) => a - b),
        times(10, (n) => limit - 2 + n),
      );
      assertEquals((await events).length, 10);
      for (let n = 0; n < 40; n++) await store.save(app(0), { n }, { etag: (await store.get(app(0))).etag });
      assertEquals((await store.query(APPS, { at: String(limit + 40) })).items.length, 11);
    });
  }

  it("carry a receipt's number past 32 bits", async () => {
    await using proxy = await startProxy(cluster.postgres.primary.endpoint);
    const schema = newSchema();
    await using store = await openStore(cluster.url(schema, [proxy]));
    const { next } = RequestReceipt.prototype;
    using _ = { [Symbol.dispose]: () => RequestReceipt.prototype.next = next };
    RequestReceipt.prototype.next = function () {
      return new RequestReceipt(this.id, this.sequence + 2 ** 31);
    };
    for (let n = 0; n < 4; n++) await store.save(app(1), { n });
    proxy.loseNextReply({ containing: "lost" });
    assertEquals((await store.update(app(1), ({ n }) => ({ n: n + 1, reply: "lost" }))).data.n, 4);
    assertEquals((await cluster.sql(`SELECT FROM ${schema}.receipts WHERE sequence > 2 ^ 32`)).length, 1);
  });

  it("take no write for a restore once the server's transaction ids have wrapped round", async () => {
    const { primary } = cluster.postgres;
    const [{ data_directory }] = await cluster.sql("SHOW data_directory");
    const { uid } = statSync(data_directory);
    await primary.terminate();
    execFileSync(toolPath("pg_resetwal"), ["--epoch=3", data_directory], { uid, cwd: data_directory });
    await primary.restart();
    const schema = newSchema();
    await using store = await openStore(cluster.url(schema));
    for (let n = 0; n < 3; n++) await store.delete((await store.save(app(1), {})).id);
    const sql = `SELECT count(*)::int AS epochs, pg_current_xact_id() > '4294967296' AS wrapped FROM ${schema}.epochs`;
    assertEquals(await cluster.sql(sql), [{ epochs: 2, wrapped: true }]);
  });

  it("keep the last thousand epochs, and a store follows more than that", async () => {
    const schema = newSchema();
    await using store = await openStore(cluster.url(schema));
    await store.save(app(1), {});
    for (let round = 0; round < 3; round++) {
      await cluster.sql(`DO $$ BEGIN FOR n IN 1..400 LOOP PERFORM ${schema}.begin_epoch(); END LOOP; END $$`);
      assertEquals(await store.save(app(1), { round }), await store.get(app(1)));
    }
    assertEquals((await cluster.sql(`SELECT FROM ${schema}.epochs`)).length, 1000);
  });
});
