import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { once } from "node:events";
import { AlreadyExistsError, ClusterError, openStore } from "../../../mod.ts";
import { startProxy } from "../../../src/testing/mod.ts";
import { app, APPS, eventually, sleep, times } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { intercept, repeatRequest } from "./relay.ts";
import { connect, makeReleasedSchema, newSchema, sharedCluster } from "./support.ts";

describeWithPostgres("a write to Postgres", () => {
  const cluster = sharedCluster();

  async function setUp(options = {}) {
    const schema = newSchema();
    const proxy = await startProxy(cluster.postgres.primary.endpoint);
    const store = await openStore(cluster.url(schema, [proxy]), options);
    const direct = await openStore(cluster.url(schema));
    await store.save(app(0), { n: 0 });
    const close = () => Promise.all([store.close(), direct.close()]).then(() => proxy.stop());
    return { schema, proxy, store, direct, [Symbol.asyncDispose]: close };
  }

  const interceptMarked = (onRequest) => intercept(cluster.postgres.primary.endpoint, "marked", onRequest);

  it("gives its true result after its reply is lost, whatever its kind", async () => {
    await using t = await setUp();
    const { store, direct, proxy } = t;
    const losing = async (revisions: number, call) => {
      const before = BigInt(store.revision), connections = proxy.connections;
      // Every write's request ends with the limits of the history.
      proxy.loseNextReply({ containing: String(256 * 1024 * 1024) });
      const result = await call();
      assert(proxy.connections > connections, "no reply was lost");
      await direct.count(APPS);
      assertEquals(BigInt(direct.revision) - before, BigInt(revisions));
      return result;
    };
    assertEquals(await losing(1, () => store.create(app(1), { n: 1 })), await direct.get(app(1)));
    await losing(0, () => assertRejects(() => store.create(app(1), { n: 1 }), AlreadyExistsError));
    assertEquals((await losing(1, () => store.update(app(1), ({ n }) => ({ n: n + 1 })))).data, { n: 2 });
    assertEquals((await losing(1, () => store.delete(app(1)))).data, { n: 2 });
    const created = await losing(10, () => Promise.all(times(10, (n) => store.create(app(`many-${n}`), { n }))));
    assertEquals(created, await Promise.all(created.map(({ id }) => direct.get(id))));
    await Promise.all(
      [app(9), `${app(9)}/secrets/a`, `${app(9)}/providers/Auth/locks/a`].map((id) => store.save(id, {})),
    );
    assertEquals((await losing(1, () => store.delete(app(9), { cascade: true }))).count, 3);
    await losing(1, () => store.transact((tx) => Promise.all([tx.create(app(2), {}), tx.create(app(3), {})])));
    assertEquals((await losing(1, () => store.deleteAll(APPS))).count, 13);
  });

  it("never applies late, once it has been sent again", async () => {
    const schema = newSchema();
    let deliver;
    await using relay = await interceptMarked((request, client, server) => {
      client.destroy();
      deliver = () => (server.write(request), once(server, "data"));
    });
    await using store = await openStore(cluster.url(schema, [relay]));
    await store.save(app(1), { state: "marked" });
    const latest = await store.save(app(1), { state: "later" });
    await deliver();
    assertEquals(await store.get(app(1)), latest);
  });

  it("never applies as a copy of one that was refused", async () => {
    const schema = newSchema();
    let repeat;
    await using relay = await interceptMarked((request, client, server) => {
      server.write(request);
      repeat = () => (client.destroy(), server.write(request), once(server, "data"));
    });
    await using store = await openStore(cluster.url(schema, [relay]));
    await using direct = await openStore(cluster.url(schema));
    await store.save(app(1), {});
    await assertRejects(() => store.create(app(1), { state: "marked" }), AlreadyExistsError);
    await direct.delete(app(1));
    await repeat();
    assertEquals(await direct.find(app(1)), undefined);
  });

  for (const made of ["today's schema", "a schema that it may not migrate"]) {
    it(`applies once when a proxy sends it twice, and passes on the second reply, on ${made}`, async () => {
      const schema = newSchema();
      if (made !== "today's schema") await makeReleasedSchema(cluster.postgres.primary, schema, { isLocked: true });
      for (const kind of ["a put", "a transaction"]) {
        await using relay = await interceptMarked(repeatRequest);
        await using store = await openStore(cluster.url(schema, [relay]));
        const add = (writer) => writer.update(app(1), ({ n }) => ({ n: n + 1, state: "marked" }));
        await store.transact((tx) => tx.save(app(1), { n: -1 }));
        const first = await store.save(app(1), { n: 0 });
        await (kind === "a put" ? add(store) : store.transact(add));
        const { data, revision } = await store.get(app(1));
        assertEquals([data.n, Number(revision), store.counters.retries], [1, Number(first.revision) + 1, 0]);
      }
    });
  }

  it("blocks nobody when its client freezes before the end of the request", async () => {
    const schema = newSchema(), syncMessageBytes = 5;
    await using relay = await interceptMarked((request, _, server) => {
      server.write(request.subarray(0, -syncMessageBytes));
    });
    await using frozen = await openStore(cluster.url(schema, [relay]), { hedge: false });
    await using store = await openStore(cluster.url(schema));
    frozen.save(app(1), { state: "marked" }).catch(() => {});
    await eventually(() => store.find(app(1)));
    await store.save(app(2), {});
    assertEquals(store.counters.retries, 0);
  });

  it("holds no database transaction while the caller's code runs", async () => {
    await using t = await setUp();
    const open = () => cluster.sql("SELECT FROM pg_stat_activity WHERE usename = 'ratchet' AND xact_start IS NOT NULL");
    await t.store.transact(async (tx) => {
      await tx.save(app(1), (await tx.get(app(0))).data);
      assertEquals(await open(), []);
    });
    await t.store.update(app(1), async () => ({ open: (await open()).length }));
    assertEquals((await t.store.get(app(1))).data, { open: 0 });
  });

  it("is settled although it leaves near its deadline, on a dead connection", async () => {
    await using t = await setUp({ timeoutMs: 4000, attemptTimeoutMs: 2000 });
    const slowIncrement = ({ n }) => sleep(2100).then(() => (t.proxy.dropOpenConnections(), { n: n + 1 }));
    assertEquals(await t.store.update(app(0), slowIncrement), await t.direct.get(app(0)));
    assertEquals((await t.direct.get(app(0))).data, { n: 1 });
  });

  it("gets past connections that a NAT has dropped", async () => {
    await using t = await setUp({ attemptTimeoutMs: 500 });
    await Promise.all(times(100, (n) => t.store.save(app(n), {}).then(() => t.store.count(APPS))));
    t.proxy.dropOpenConnections();
    assertEquals(await t.store.create(app("new"), {}), await t.store.get(app("new")));
  });

  it("has a known outcome while someone keeps the head locked, also after waiting in the queue", async () => {
    await using t = await setUp({ timeoutMs: 4000, attemptTimeoutMs: 600 });
    await using admin = await connect(cluster.postgres.url);
    await admin.query(`BEGIN; SELECT FROM ${t.schema}.head FOR UPDATE`);
    const save = (n: number) => sleep(60 * n).then(() => assertRejects(() => t.store.save(app(`late-${n}`), {})));
    const errors = await Promise.all(times(40, save));
    await admin.query("COMMIT");
    await t.direct.save(app(1), {});
    assertEquals([errors.filter((error) => !(error instanceof ClusterError)), await t.direct.count(APPS)], [[], 2]);
  });

  it("leaves few receipts, which expire", async () => {
    await using t = await setUp();
    const receipts = async () => (await cluster.sql(`SELECT FROM ${t.schema}.receipts`)).length;
    await Promise.all(times(64, async (caller) => {
      for (let n = 0; n < 10; n++) await t.store.save(app(caller), { n });
    }));
    assert(await receipts() <= 8);
    await cluster.sql(`UPDATE ${t.schema}.receipts SET used_at = used_at - interval '11 minutes'`);
    await t.direct.save(app(1), {});
    assertEquals(await receipts(), 1);
    assertEquals((await t.store.update(app(2), ({ n }) => ({ n: n + 1 }))).data, { n: 10 });
  });
});
