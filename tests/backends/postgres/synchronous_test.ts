import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterEach, beforeAll, it } from "@std/testing/bdd";
import { ClusterError, openStore, OutcomeUnknownError } from "../../../mod.ts";
import { startProxy } from "../../../src/testing/mod.ts";
import { startMovable } from "../../support/movable.ts";
import { app, eventually, sleep, times } from "../../support/apps.ts";
import { describeWithPostgresAndPgBouncer } from "../../support/servers.ts";
import { intercept, repeatRequest } from "./relay.ts";
import { makeReleasedSchema, newSchema, sessionsOf, sharedCluster } from "./support.ts";

const STATEMENT_TIMEOUT_MS = 700;
const PATIENT = { timeoutMs: 60_000 };

describeWithPostgresAndPgBouncer("a store with a synchronous replica and a role's statement_timeout", () => {
  const cluster = sharedCluster({ replicas: 1, settings: { synchronous_standby_names: "*" } });
  const replica = () => cluster.postgres.replicas[0];
  const waiting = () => cluster.sql("SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'");
  const untilWaiting = () => eventually(async () => (await waiting())[0]);
  const isPending = (call: Promise<unknown>) => Promise.race([call.then(() => false), sleep(0).then(() => true)]);

  beforeAll(() => cluster.sql(`ALTER ROLE ratchet SET statement_timeout = ${STATEMENT_TIMEOUT_MS}`));
  afterEach(async () => {
    await replica().heal();
    await eventually(async () => (await waiting()).length === 0);
  });

  for (const route of ["directly", "through PgBouncer"]) {
    it(`neither acknowledges nor shows a write until the replica has it, ${route}`, async () => {
      const schema = newSchema();
      const { primary } = cluster.postgres;
      const host = route === "directly" ? primary : await primary.startPgBouncer();
      await using store = await openStore(cluster.url(schema, [host]), PATIENT);
      await using reader = await openStore(cluster.url(schema));
      await store.save(app(1), { n: 0 });
      const before = await store.save(app(1), { n: 1 });
      await replica().cutOff();

      const saving = store.update(app(1), ({ n }) => ({ n: n + 1 }));
      await untilWaiting();
      await sleep(2 * STATEMENT_TIMEOUT_MS);
      assertEquals([await isPending(saving), await reader.get(app(1))], [true, before]);
      await replica().heal();
      assertEquals([(await saving).data, await reader.get(app(1))], [{ n: 2 }, await saving]);
    });
  }

  it("does not acknowledge a write whose wait an administrator cancels, even with warnings off", async () => {
    const url = `${cluster.url()}&options=${encodeURIComponent("-c client_min_messages=error")}`;
    await using store = await openStore(url, PATIENT);
    await store.save(app(1), { n: 1 });
    await replica().cutOff();
    const saving = store.update(app(1), ({ n }) => ({ n: n + 1 }));
    for (let cancels = 0; cancels < 3; cancels++) {
      await cluster.sql("SELECT pg_cancel_backend($1)", [(await untilWaiting()).pid]);
      await sleep(100);
    }
    assert(await isPending(saving));
    await replica().heal();
    assertEquals([(await saving).data, (await store.get(app(1))).data], [{ n: 2 }, { n: 2 }]);
  });

  it("does not acknowledge a write that times out on a schema which it may not migrate", async () => {
    const schema = newSchema();
    await makeReleasedSchema(cluster.postgres.primary, schema, { isLocked: true });
    await using store = await openStore(cluster.url(schema), { timeoutMs: 3 * STATEMENT_TIMEOUT_MS });
    await store.save(app(1), { n: 1 });
    await replica().cutOff();
    await assertRejects(() => store.save(app(1), { n: 2 }), OutcomeUnknownError);
  });

  it("gives a repeat the first copy's outcome only once that is replicated", async () => {
    await using relay = await intercept(cluster.postgres.primary.endpoint, "marked", repeatRequest);
    await using store = await openStore(cluster.url(newSchema(), [relay]), { ...PATIENT, hedge: false });
    await store.save(app(1), { n: 1 });
    await replica().cutOff();
    const saving = store.update(app(1), ({ n }) => ({ n: n + 1, state: "marked" }));
    // The relay keeps the first reply, and with it the warning.
    await cluster.sql("SELECT pg_cancel_backend($1)", [(await untilWaiting()).pid]);
    await sleep(300);
    assert(await isPending(saving));
    await replica().heal();
    assertEquals([(await saving).data.n, await store.get(app(1))], [2, await saving]);
  });

  it("keeps to maxConnections while commits wait, says why it cannot write, and still reads", async () => {
    const name = newSchema();
    await using store = await openStore(`${cluster.url(name)}&application_name=${name}`, { timeoutMs: 1500 });
    const saved = await store.save(app(0), {});
    const brief = await store.save(app("brief"), {}, { ttl: 1 });
    await replica().cutOff();
    const failures = await Promise.all(
      times(20, (n) => sleep(200 * n).then(() => assertRejects(() => store.save(app(n), {})))),
    );

    const sessions = await sessionsOf(cluster.postgres.primary, name);
    assert(sessions.filter(({ wait_event }) => wait_event === "SyncRep").length < 8, JSON.stringify(sessions));
    assert(failures.at(-1) instanceof ClusterError && failures.at(-1).message.includes("synchronous replica"));
    assertEquals([await store.get(app(0)), await store.get(brief.id)], [saved, brief]);
  });

  it("gives long outcomes from the receipt, so that no lock is held while they are sent", async () => {
    await using proxy = await startProxy(cluster.postgres.primary.endpoint);
    const schema = newSchema();
    await using store = await openStore(cluster.url(schema, [proxy]));
    const saved = await store.save(app(1), { text: "x".repeat(100_000) });
    proxy.loseNextReply({ containing: ".settle(" });
    const { connections } = proxy;
    assertEquals((await store.delete(app(1))).data, saved.data);
    assert(proxy.connections > connections, "the receipt was not asked");
  });

  it("gets past a client that freezes before the end of its request", async () => {
    const schema = newSchema();
    const syncMessageBytes = 5;
    await using relay = await intercept(cluster.postgres.primary.endpoint, "marked", (request, client, server) => {
      server.write(request.subarray(0, -syncMessageBytes));
      client.destroy();
    });
    await using store = await openStore(cluster.url(schema), PATIENT);
    await store.save(app(0), {});
    const frozen = await openStore(cluster.url(schema, [relay]));
    await frozen.save(app(0), {});
    relay.refuseConnections();
    frozen.save(app(1), { state: "marked" }).catch(() => {});
    const stalled = "SELECT FROM pg_stat_activity WHERE wait_event = 'ClientRead' AND backend_xid IS NOT NULL";
    await eventually(async () => (await cluster.sql(stalled)).length > 0);
    await frozen.close();

    await store.save(app(2), {});
    assertEquals(await store.find(app(1)), undefined);
  });

  it("follows its name away from a primary that still waits for its promoted replica", async () => {
    const { primary: old } = cluster.postgres;
    await using name = await startMovable(old.endpoint);
    await using store = await openStore(cluster.url(newSchema(), [name]), PATIENT);
    await store.save(app(1), { n: 1 });
    const next = replica();
    await next.cutOff();
    const saving = store.update(app(1), ({ n }) => ({ n: n + 1 }));
    await untilWaiting();
    await next.promote();
    name.pointTo(next.endpoint);
    // The new primary's commits wait too, until it has a replica.
    await untilWaiting();
    await old.rejoin();
    assertEquals([(await saving).data, (await store.get(app(1))).data], [{ n: 2 }, { n: 2 }]);
  });
});
