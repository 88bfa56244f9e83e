import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { randomBytes } from "node:crypto";
import { ClusterError, DeniedError, InvalidError, NoSpaceError, openStore } from "../../../mod.ts";
import { app, APPS, nextChanges, times } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { failsWith, works } from "./outcomes.ts";
import { as, connect, newSchema, sharedCluster } from "./support.ts";

describeWithPostgres("connecting to Postgres", () => {
  const cluster = sharedCluster();

  it("names a wrong or missing password, and a missing database", async () => {
    await failsWith(as("ratchet:hunter2", cluster.url()), DeniedError, "password");
    await using store = await openStore(as("ratchet", cluster.url()), { postgres: { password: () => "" } });
    await assertRejects(() => store.get(app(1)), DeniedError, "password");
    await failsWith(cluster.url().replace("/ratchet?", "/nowhere?"), InvalidError, '"nowhere" does not exist');
  });

  it("names a missing privilege, and reads with what is left", async () => {
    const schema = newSchema();
    await works(cluster.url(schema));
    await cluster.sql("CREATE ROLE reader LOGIN PASSWORD 'hunter2'");
    const url = as("reader:hunter2", cluster.url(schema));
    await failsWith(url, DeniedError, `permission denied for schema ${schema}`);
    await cluster.sql(
      `GRANT USAGE ON SCHEMA ${schema} TO reader; GRANT SELECT ON ALL TABLES IN SCHEMA ${schema} TO reader`,
    );
    await using store = await openStore(url);
    await assertRejects(() => store.delete(app(1)), DeniedError, "permission denied for table");
    assertEquals(await store.count(APPS), 1);
  });

  it("names too many connections, and makes do with one", async () => {
    await cluster.sql("CREATE ROLE limited LOGIN PASSWORD 'hunter2' CONNECTION LIMIT 1 IN ROLE ratchet");
    const url = as("limited:hunter2", cluster.url());
    {
      await using _ = await connect(url);
      await failsWith(url, ClusterError, "too many connections");
    }
    await using store = await openStore(url, { coalesce: false });
    await Promise.all(times(100, (n) => store.create(app(n), {}).then(({ id }) => store.get(id))));
    assertEquals(await store.count(APPS), 100);
  });

  it("holds few connections, however many calls and watches there are", async () => {
    await using store = await openStore(`${cluster.url()}&application_name=busy`);
    const { revision } = await store.save(app("first"), {});
    const watches = times(200, (n) => nextChanges(store.watch(app(n), { after: revision }), 1));
    await Promise.all([...watches, ...times(200, (n) => store.save(app(n), {}).then(() => store.count(APPS)))]);
    const { length } = await cluster.sql("SELECT FROM pg_stat_activity WHERE application_name = 'busy'");
    assert(length <= 8, `${length} connections`);
  });

  it("names a full disk, and loses nothing", { ignore: Deno.build.os !== "linux" }, async () => {
    const schema = newSchema(), { primary } = cluster.postgres;
    await using store = await openStore(cluster.url(schema));
    const kept = await store.save(app(1), {});
    // The file for large values is still empty. In its place goes the device that is always full.
    const [{ file }] = await cluster.sql(
      `SELECT current_setting('data_directory') || '/' || pg_relation_filepath(reltoastrelid) AS file
      FROM pg_class WHERE oid = $1::regclass`,
      [`${schema}.log`],
    );
    await primary.terminate();
    Deno.renameSync(file, `${file}.real`);
    Deno.symlinkSync("/dev/full", file);
    await primary.restart();
    const large = { text: randomBytes(20_000).toString("hex") };
    await assertRejects(() => store.save(app(1), large), NoSpaceError, "No space left on device");
    assertEquals(await store.get(app(1)), kept);

    await primary.kill();
    Deno.renameSync(`${file}.real`, file);
    await primary.restart();
    assertEquals(await store.get(app(1)), kept);
    assertEquals(await store.save(app(1), large), await store.get(app(1)));
  });
});
