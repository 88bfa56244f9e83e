import { assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { ClusterError, openStore } from "../../../mod.ts";
import { app, APPS, eventually, nextChanges } from "../../support/apps.ts";
import { startMovable } from "../../support/movable.ts";
import { describeWithPostgresAndPgBouncer } from "../../support/servers.ts";
import { newSchema, sharedCluster } from "./support.ts";

const PATIENT = { timeoutMs: 20_000 };

describeWithPostgresAndPgBouncer("a store that knows one name for its Postgres servers", () => {
  const cluster = sharedCluster({ replicas: 1 });

  it("follows the name after a switchover, with its writes, its reads and its watch", async () => {
    const { postgres } = cluster;
    const { primary: old, replicas: [next] } = postgres;
    const schema = newSchema();
    await using name = await startMovable(old.endpoint);
    await using writer = await openStore(cluster.url(schema, [name]), PATIENT);
    await using watcher = await openStore(cluster.url(schema, [name]), PATIENT);
    const watch = watcher.watch(APPS, { after: (await writer.save(app(1), {})).revision });
    const first = nextChanges(watch, 1);
    await writer.save(app(2), {});
    await first;
    await postgres.caughtUp();

    await old.terminate();
    await next.promote();
    await old.rejoin();
    await old.pauseReplay();
    for (const store of [writer, watcher]) await eventually(async () => (await store.status())[0].role === "replica");
    const saving = writer.save(app(3), {});
    const second = nextChanges(watch, 1);
    name.pointTo(next.endpoint);
    assertEquals([(await second)[0].entry, await writer.get(app(3))], [await saving, await saving]);
    await old.resumeReplay();
  });

  it("leaves a replica that stands still, once the name has", async () => {
    const { postgres } = cluster;
    const { primary, replicas: [replica] } = postgres;
    const schema = newSchema();
    await using name = await startMovable(replica.endpoint);
    await using writer = await openStore(cluster.url(schema));
    await using reader = await openStore(cluster.url(schema, [name]), {
      ...PATIENT,
      consistency: "serializable",
      onViolation: "wait",
    });
    await writer.save(app(1), { n: 1 });
    await postgres.caughtUp();
    await reader.get(app(1));
    await replica.pauseReplay();
    const saved = await writer.save(app(1), { n: 2 });
    name.pointTo(primary.endpoint);
    assertEquals(await reader.get(app(1), { minRevision: saved.revision }), saved);
    await replica.resumeReplay();
  });

  it("writes again when a database that was read-only is no longer", async () => {
    const schema = newSchema();
    await using owner = await openStore(cluster.url(schema));
    const saved = await owner.save(app(1), {});
    await cluster.sql("ALTER ROLE ratchet SET default_transaction_read_only = on");
    await using store = await openStore(cluster.url(schema));
    await assertRejects(() => store.save(app(2), {}), ClusterError, "read-only");
    assertEquals(await store.get(app(1)), saved);
    await cluster.sql("ALTER ROLE ratchet RESET default_transaction_read_only");
    await store.save(app(2), {});
  });

  it("finds out anew on each connection whether a pooler stands in front", async () => {
    const { primary } = cluster.postgres;
    await using name = await startMovable(primary.endpoint);
    await using store = await openStore(cluster.url(newSchema(), [name]), PATIENT);
    for (const { endpoint } of [primary, await primary.startPgBouncer(), primary]) {
      name.moveTo(endpoint);
      await store.count(APPS);
      const { retries } = store.counters;
      for (let n = 0; n < 6; n++) assertEquals(await store.save(app(n), { n }), await store.get(app(n)));
      assertEquals(store.counters.retries, retries);
    }
  });

  it("leaves an old primary that still runs, once it is asked for what that lacks", async () => {
    const { postgres } = cluster;
    const { primary: old, replicas: [next] } = postgres;
    const schema = newSchema();
    await using name = await startMovable(old.endpoint);
    await using store = await openStore(cluster.url(schema, [name]), PATIENT);
    await store.save(app(1), {});
    await postgres.caughtUp();
    await next.promote();
    name.pointTo(next.endpoint);
    await using other = await openStore(cluster.url(schema, [next]));
    const saved = await other.save(app(2), {});
    assertEquals(await store.get(app(2), { minRevision: saved.revision }), saved);
    assertEquals(await store.save(app(3), {}), await other.get(app(3)));
  });
});
