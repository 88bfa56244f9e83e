import { assert, assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { openStore } from "../../../mod.ts";
import { postgresSchema } from "../../../src/backends/postgres/mod.ts";
import { MIGRATIONS } from "../../../src/backends/postgres/schema/migrations/mod.ts";
import { app, APPS, nextChanges, times } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { works } from "./outcomes.ts";
import { as, makeReleasedSchema, newSchema, sharedCluster } from "./support.ts";

const LATEST = `Ratchet migration ${MIGRATIONS.length}`;

describeWithPostgres("migrating a Postgres schema", () => {
  const cluster = sharedCluster();
  const commentOn = async (schema: string) =>
    (await cluster.sql("SELECT obj_description($1::regclass) AS comment", [`${schema}.head`]))[0].comment;

  async function released(): Promise<string> {
    const schema = newSchema();
    await makeReleasedSchema(cluster.postgres.primary, schema);
    return schema;
  }

  async function linesOf(schema: string, sql: string): Promise<string[]> {
    const rows = await cluster.sql(sql, [schema]);
    return rows.map(({ line }) => line.replaceAll(schema, "SCHEMA")).sort();
  }

  const tablesOf = (schema: string) =>
    linesOf(
      schema,
      `SELECT concat_ws(' ', table_name, ordinal_position, column_name, data_type, column_default) AS line
      FROM information_schema.columns WHERE table_schema = $1
      UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = $1`,
    );
  const routinesOf = (schema: string, line = "pg_get_functiondef(oid)") =>
    linesOf(schema, `SELECT ${line} AS line FROM pg_proc WHERE pronamespace = $1::regnamespace`);

  it("changes no table and no signature, and gives all that a new schema has", async () => {
    const schema = await released();
    const signature = "proname || pg_get_function_arguments(oid) || coalesce(pg_get_function_result(oid), '')";
    const tables = await tablesOf(schema);
    const signatures = await routinesOf(schema, signature);
    const fresh = newSchema();
    await works(cluster.url(fresh));
    await works(cluster.url(schema));

    assertEquals([await commentOn(schema), await tablesOf(schema), await tablesOf(fresh)], [LATEST, tables, tables]);
    assert(new Set(signatures).isSubsetOf(new Set(await routinesOf(schema, signature))));
    assert(new Set(await routinesOf(fresh)).isSubsetOf(new Set(await routinesOf(schema))));
  });

  it("is left to the first write", async () => {
    const schema = await released();
    await using store = await openStore(cluster.url(schema));
    assertEquals([await store.find(app(1)), await store.count(APPS), await commentOn(schema)], [undefined, 0, null]);
    await store.save(app(1), {});
    assertEquals(await commentOn(schema), LATEST);
  });

  for (const isolation of ["read\\ committed", "serializable"]) {
    it(`is safe when many clients do it at once, under ${isolation}`, async () => {
      const schema = await released();
      const url = `${cluster.url(schema)}&options=${
        encodeURIComponent(`-c default_transaction_isolation=${isolation}`)
      }`;
      const stores = await Promise.all(times(6, () => openStore(url, { timeoutMs: 30_000 })));
      await Promise.all(stores.map((store) => store.update(app(1), ({ n }) => ({ n: n + 1 }), { initial: { n: 0 } })));
      assertEquals([(await stores[0].get(app(1))).data, await commentOn(schema)], [{ n: 6 }, LATEST]);
      await Promise.all(stores.map((store) => store.close()));
    });
  }

  it("is left to an administrator by a role that may not, which works before and after", async () => {
    const schema = await released();
    await cluster.sql(`CREATE ROLE app LOGIN PASSWORD 'secret'; GRANT USAGE ON SCHEMA ${schema} TO app;
      GRANT ALL ON ALL TABLES IN SCHEMA ${schema} TO app; GRANT EXECUTE ON ALL ROUTINES IN SCHEMA ${schema} TO app;
      REVOKE EXECUTE ON ALL ROUTINES IN SCHEMA ${schema} FROM PUBLIC`);
    await using store = await openStore(as("app:secret", cluster.url(schema)));
    const use = async () => {
      const { revision } = await store.save(app("brief"), {}, { ttl: 0.1 });
      assertEquals((await nextChanges(store.watch(APPS, { after: revision }), 1))[0].type, "deleted");
      await Promise.all(times(8, (n) => store.save(app(n), {})));
      assertEquals((await store.deleteAll(APPS)).count, 8);
    };
    await use();
    assertEquals(await commentOn(schema), null);

    const denyByDefault = "ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON ROUTINES FROM PUBLIC;";
    await cluster.sql(denyByDefault + postgresSchema({ schema }));
    await use();
    await works(as("app:secret", cluster.url(schema)));
    assertEquals([await commentOn(schema), [...new Set(await routinesOf(schema, "proowner::regrole::text"))]], [
      LATEST,
      ["ratchet"],
    ]);
  });

  it("does not stop the store when the server refuses it", async () => {
    const schema = await released();
    await cluster.sql(`ALTER FUNCTION ${schema}.settle OWNER TO postgres`);
    const before = await routinesOf(schema);
    await works(cluster.url(schema));
    assertEquals([await commentOn(schema), await routinesOf(schema)], [null, before]);
  });

  it("leaves alone a schema that a later release has migrated", async () => {
    const schema = newSchema();
    await works(cluster.url(schema));
    await cluster.sql(
      `COMMENT ON TABLE ${schema}.head IS 'Ratchet migration 99'; ALTER FUNCTION ${schema}.page COST 7`,
    );
    const before = await routinesOf(schema);
    await cluster.sql(postgresSchema({ schema }));
    await works(cluster.url(schema));
    assertEquals([await commentOn(schema), await routinesOf(schema)], ["Ratchet migration 99", before]);
  });
});
