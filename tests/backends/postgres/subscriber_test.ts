import { assertEquals, assertRejects } from "@std/assert";
import { beforeAll, it } from "@std/testing/bdd";
import { ClusterError, openStore, StoreError } from "../../../mod.ts";
import { postgresSchema } from "../../../src/backends/postgres/mod.ts";
import { app, APPS, eventually, nextChanges, sleep } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { makeReleasedSchema, newSchema, sharedCluster } from "./support.ts";

const TABLES = ["head", "log", "entries", "epochs", "receipts"];

describeWithPostgres("a store on a logical subscriber", () => {
  const source = sharedCluster({ settings: { wal_level: "logical" } });
  const copy = sharedCluster({ settings: { wal_level: "logical" } });
  beforeAll(() => Promise.all([source, copy].map(({ sql }) => sql("ALTER ROLE ratchet REPLICATION"))));

  const tablesIn = (schema: string) => TABLES.map((table) => `${schema}.${table}`).join(", ");
  const headOf = ({ sql }, schema: string) => sql(`SELECT revision, epoch FROM ${schema}.head`);

  async function subscribe(subscriber, publisher, schema: string, options = "copy_data = true") {
    await publisher.sql(`CREATE PUBLICATION ${schema} FOR TABLE ${tablesIn(schema)}`);
    const { url } = publisher.postgres;
    await subscriber.sql(`CREATE SUBSCRIPTION ${schema} CONNECTION '${url}' PUBLICATION ${schema} WITH (${options})`);
    const copying = "SELECT FROM pg_subscription_rel WHERE srsubstate NOT IN ('r', 's')";
    await eventually(async () => (await subscriber.sql(copying)).length === 0);
    return { [Symbol.asyncDispose]: () => subscriber.sql(`DROP SUBSCRIPTION IF EXISTS ${schema}`) };
  }

  const makers = {
    "today's functions": (cluster, schema) => cluster.sql(`SET ROLE ratchet; ${postgresSchema({ schema })}`),
    "the first release's functions": (cluster, schema) => makeReleasedSchema(cluster.postgres.primary, schema),
  };

  for (const [name, make] of Object.entries(makers)) {
    it(`reads and watches, and never writes, with ${name}`, async () => {
      const schema = newSchema();
      await Promise.all([make(source, schema), make(copy, schema)]);
      await copy.sql(`TRUNCATE ${tablesIn(schema)}`);
      await using _ = await subscribe(copy, source, schema);
      await using writer = await openStore(source.url(schema));
      await using reader = await openStore(copy.url(schema), { consistency: "serializable" });
      const brief = await writer.save(app("brief"), {}, { ttl: 0.2 });
      await eventually(() => reader.find(brief.id));
      const events = nextChanges(reader.watch(APPS, { after: brief.revision }), 2);
      await sleep(300);

      assertEquals(await reader.get(brief.id), brief);
      await assertRejects(() => reader.save(app(1), {}), ClusterError, "logical replica");
      assertEquals(await headOf(copy, schema), await headOf(source, schema));
      await writer.save(app(2), {});
      assertEquals((await events).map(({ type }) => type), ["deleted", "added"]);

      await copy.sql(`DROP SUBSCRIPTION ${schema}`);
      assertEquals(await reader.save(app(3), {}), await reader.get(app(3)));
    });
  }

  it("stops writing to a primary that is turned into a subscriber under it", async () => {
    const schema = newSchema();
    await makers["today's functions"](source, schema);
    await using store = await openStore(copy.url(schema), { timeoutMs: 1000 });
    await store.save(app(1), {});
    await using _ = await subscribe(copy, source, schema, "copy_data = false");
    const before = await headOf(copy, schema);
    await assertRejects(() => store.save(app(1), {}), StoreError, "logical");
    assertEquals(await headOf(copy, schema), before);
  });
});
