import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { it } from "@std/testing/bdd";
import { ClusterError, InvalidError, openStore, StoreError } from "../../../mod.ts";
import { app, APPS, eventually, nextChanges, times } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { scratchFolder } from "./connection_support.ts";
import { connect, makeReleasedSchema, newSchema, runTool, sharedCluster } from "./support.ts";

const TABLES = ["head", "log", "entries", "epochs", "receipts"];

describeWithPostgres("a Postgres store that is restored on a running server", () => {
  const cluster = sharedCluster();
  const forEachTable = (statement: (table: string) => string) => cluster.sql(TABLES.map(statement).join(";"));
  const saveRows = (schema: string) =>
    forEachTable((table) => `CREATE TABLE ${schema}.saved_${table} AS TABLE ${schema}.${table}`);
  const loadRows = (schema: string, table: string) => `INSERT INTO ${schema}.${table} TABLE ${schema}.saved_${table}`;
  const admin = (sql: string) => cluster.postgres.primary.query(sql, [], "postgres");

  /** Each takes a backup, and gives the way to restore it. */
  const ways = {
    async "from a template database"() {
      await admin("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = 'ratchet'");
      await admin("CREATE DATABASE copy TEMPLATE ratchet");
      return async () => {
        await admin("DROP DATABASE ratchet WITH (FORCE)");
        await admin("CREATE DATABASE ratchet TEMPLATE copy OWNER ratchet");
      };
    },
    async "by TRUNCATE and a load"(schema: string) {
      await saveRows(schema);
      return () => forEachTable((table) => `TRUNCATE ${schema}.${table}; ${loadRows(schema, table)}`);
    },
    async "by DELETE and a load"(schema: string) {
      await saveRows(schema);
      return () => forEachTable((table) => `DELETE FROM ${schema}.${table}; ${loadRows(schema, table)}`);
    },
  };

  for (const [name, backUp] of Object.entries(ways)) {
    it(`is refused by a store that saw more, ${name}`, async () => {
      const schema = newSchema();
      await using store = await openStore(cluster.url(schema), { timeoutMs: 3000 });
      await store.save(app(1), { n: 1 });
      const restore = await backUp(schema);
      await store.save(app(1), { n: 2 });
      await restore();
      await using other = await openStore(cluster.url(schema));
      for (let n = 0; n < 3; n++) await other.save(app(2), { n });

      const calls = [() => store.get(app(1)), () => store.save(app(3), {})];
      await Promise.all(calls.map((call) => assertRejects(call, StoreError, "resetFloor()")));
      store.resetFloor();
      assertEquals([(await store.get(app(1))).data, await store.find(app(3))], [{ n: 1 }, undefined]);
    });
  }

  it("begins no epoch for rival writers, a compaction or a freeze", async () => {
    const schema = newSchema();
    const epochs = async () => (await cluster.sql(`SELECT FROM ${schema}.epochs`)).length;
    const stores = await Promise.all(times(4, () => openStore(cluster.url(schema), { timeoutMs: 30_000 })));
    await stores[0].save(app(0), {});
    const before = await epochs();
    await Promise.all(stores.map(async (store) => {
      for (let n = 0; n < 30; n++) await store.save(app(n % 3), { n });
    }));
    await cluster.sql(`SELECT ${schema}.compact(50)`);
    await cluster.sql(`VACUUM FREEZE ${schema}.head`);
    await stores[0].save(app(0), {});
    await Promise.all(stores.map((store) => store.close()));
    assertEquals(await epochs(), before);
  });

  it("neither makes tables, nor uses half-restored ones, and its watch goes on afterwards", async () => {
    using folder = scratchFolder();
    const schema = newSchema();
    const dump = folder.write("dump", "");
    const { url } = cluster.postgres.primary;
    const restore = (section: string) =>
      runTool("pg_restore", "--exit-on-error", "--section", section, "-d", url, dump);
    await using store = await openStore(cluster.url(schema), { timeoutMs: 1500 });
    await Promise.all(times(5, (n) => store.save(app(n), { n })));
    const event = nextChanges(store.watch(APPS, { after: store.revision }), 1);
    await runTool("pg_dump", "-Fc", "-n", schema, "-f", dump, url);

    await cluster.sql(`DROP SCHEMA ${schema} CASCADE`);
    await assertRejects(() => store.get(app(1)), ClusterError, "no longer has the schema");
    await restore("pre-data");
    await assertRejects(() => store.get(app(1)), ClusterError, "empty");
    await restore("data");
    await assertRejects(() => store.save(app(9), {}), ClusterError, "restore");
    await restore("post-data");
    const saved = await store.save(app(5), {});
    assertEquals([(await event)[0].entry, await store.count(APPS)], [saved, 6]);
  });

  it("does not read tables of which only some have their rows back", async () => {
    const schema = newSchema();
    await using store = await openStore(cluster.url(schema));
    const saved = await store.save(app(1), {});
    await saveRows(schema);
    await forEachTable((table) => `TRUNCATE ${schema}.${table}`);
    await assertRejects(() => store.get(app(1)), ClusterError, "they are empty");
    await forEachTable((table) => table === "log" ? "SELECT" : loadRows(schema, table));
    const calls = [() => store.get(app(1)), () => store.query(APPS)];
    await Promise.all(calls.map((call) => assertRejects(call, ClusterError, "partly restored")));
    await cluster.sql(loadRows(schema, "log"));
    assertEquals(await store.get(app(1)), saved);
  });

  it("makes no schema while pg_restore is connected, or over its functions", async () => {
    const schema = newSchema();
    await using store = await openStore(cluster.url(schema), { timeoutMs: 1000 });
    {
      await using session = await connect(cluster.postgres.url);
      await session.query("SET application_name = pg_restore");
      await assertRejects(() => store.get(app(1)), ClusterError, "pg_restore");
      await session.query(
        `CREATE SCHEMA ${schema}; CREATE FUNCTION ${schema}.lineage(uuid) RETURNS json RETURN '1'::json`,
      );
      await session.query("RESET application_name");
    }
    await assertRejects(() => store.get(app(1)), InvalidError, "lineage");
    assertEquals(await cluster.sql("SELECT FROM pg_tables WHERE schemaname = $1", [schema]), []);
  });

  it("takes a dump from before its migration, restored with --clean, and migrates again", async () => {
    using folder = scratchFolder();
    const schema = newSchema();
    const dump = folder.write("dump", "");
    const { primary } = cluster.postgres;
    await makeReleasedSchema(primary, schema);
    await runTool("pg_dump", "-Fc", "-n", schema, "-f", dump, primary.url);
    {
      await using store = await openStore(cluster.url(schema));
      await store.save(app(1), {});
    }
    // It cannot drop the schema itself, since that holds functions that the dump does not know.
    const { stderr } = await runTool("pg_restore", "--clean", "-d", primary.url, dump).catch((error) => error);
    assertStringIncludes(stderr, "errors ignored on restore: 2");

    await using store = await openStore(cluster.url(schema));
    await store.save(app(2), {});
    assertEquals((await store.query(APPS)).items.map(({ id }) => id), [app(2)]);
    const commented = "SELECT WHERE obj_description($1::regclass) IS NOT NULL";
    await eventually(async () => (await cluster.sql(commented, [`${schema}.head`])).length > 0);
  });
});
