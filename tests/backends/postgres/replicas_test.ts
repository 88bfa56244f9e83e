import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { afterEach, it } from "@std/testing/bdd";
import { ClusterError, NotFoundError, openStore, OrderViolationError, StoreError } from "../../../mod.ts";
import { app, APPS, eventually, nextChanges, sleep } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { newSchema, sharedCluster } from "./support.ts";

const serializable = { consistency: "serializable" } as const;

describeWithPostgres("a store on a primary and its replicas", () => {
  const cluster = sharedCluster({ replicas: 2 });
  afterEach(() => Promise.all(cluster.postgres.replicas.map((replica) => replica.resumeReplay())));

  /** A store that prefers the replicas, all of which have its first write. */
  async function setUp(options = {}) {
    const { postgres } = cluster, { primary, replicas } = postgres, schema = newSchema();
    const url = cluster.url(schema, [...replicas, primary]);
    const store = await openStore(url, { ...serializable, ...options });
    await store.save(app(1), { n: 1 });
    await postgres.caughtUp();
    return { postgres, primary, replicas, schema, url, store };
  }

  for (const onViolation of ["switch-endpoint", "linearize", "wait", "error", () => "linearize"]) {
    it(`never shows the past of paused replicas, under ${onViolation}`, async () => {
      const { replicas, store: opened, url } = await setUp({ onViolation });
      await using store = opened;
      await using unaware = await openStore(url, serializable);
      await Promise.all(replicas.map((replica) => replica.pauseReplay()));
      await store.save(app(1), { n: 2 });
      assertEquals((await unaware.get(app(1))).data, { n: 1 });

      const read = store.get(app(1));
      if (onViolation === "wait") await eventually(() => store.counters.violations).then(replicas[0].resumeReplay);
      if (onViolation === "error") await assertRejects(() => read, OrderViolationError, replicas[0].endpoint);
      else assertEquals((await read).data, { n: 2 });
      assert(store.counters.violations > 0);
    });
  }

  it("gives each host's role and lag", async () => {
    const { postgres, replicas, store: opened } = await setUp();
    await using store = opened;
    await replicas[0].pauseReplay();
    for (const n of [2, 3, 4]) await store.save(app(1), { n });
    await postgres.caughtUp([replicas[1]]);
    const hosts = (await store.status()).map(({ role, lag, healthy, current }) => [role, lag, healthy, current]);
    assertEquals(hosts, [["replica", 3, true, true], ["replica", 0, true, false], ["primary", 0, true, false]]);
  });

  it("takes a replica that has no tables yet to be at revision 0", async () => {
    const { primary, replicas: [replica] } = cluster.postgres;
    await replica.pauseReplay();
    await using store = await openStore(cluster.url(newSchema(), [replica, primary]), serializable);
    assertEquals((await store.status()).map(({ role, lag }) => [role, lag]), [["replica", 1], ["primary", 0]]);
    const { items, revision } = await store.query(APPS);
    assertEquals([items, revision], [[], "0"]);
    const saved = await store.save(app(1), {});
    assertEquals([await store.get(app(1)), store.counters.violations], [saved, 1]);
    assertEquals((await nextChanges(store.watch(APPS, { after: revision }), 1))[0].entry, saved);
  });

  it("reads and watches with only replicas, and says why it cannot write", async () => {
    const { replicas, schema, store: opened } = await setUp();
    await using writer = opened;
    await using store = await openStore(cluster.url(schema, replicas), serializable);
    assertEquals((await store.query(APPS)).items.length, 1);
    const watch = store.watch(APPS, { after: store.revision });
    await writer.save(app(2), {});
    assertEquals((await nextChanges(watch, 1))[0].entry.id, app(2));
    await replicas[0].restart({ graceful: true });
    await writer.save(app(3), {});
    assertEquals((await nextChanges(watch, 1))[0].entry.id, app(3));
    await assertRejects(() => store.save(app(4), {}), ClusterError, "is a replica");
    await assertRejects(() => store.get(app(1), { consistency: "linearizable" }), ClusterError, "serializable");
  });

  it("serves a watch from a replica, and moves it when that one falls behind", async () => {
    const left: string[] = [];
    const onEvent = (event) => event.type === "reconnect" && left.push(event.endpoint);
    const { primary, replicas, schema, store: opened } = await setUp({ consistency: "linearizable", onEvent });
    await using store = opened;
    await using writer = await openStore(cluster.url(schema, [primary]));
    const watch = store.watch(APPS, { after: store.revision });
    await writer.save(app(2), {});
    await nextChanges(watch, 1);
    await replicas[0].pauseReplay();
    await writer.save(app(3), {});
    assertEquals((await nextChanges(watch, 1))[0].entry.id, app(3));
    assertEquals(left, [replicas[0].endpoint]);
  });

  it("has the primary delete an entry that a replica finds expired", async () => {
    const { store: opened } = await setUp();
    await using store = opened;
    await store.save(app(2), {}, { ttl: 0.2 });
    await sleep(250);
    await eventually(async () => await store.find(app(2)) === undefined);
  });

  it("waits for a commit that a replica shows before the primary does", async () => {
    const { primary, schema, store: opened } = await setUp({ onViolation: "error" });
    await using store = opened;
    await using writer = await openStore(cluster.url(schema, [primary]));
    await writer.save(app(2), {});
    const waitFor = async (names: string) => {
      await cluster.sql(`ALTER SYSTEM SET synchronous_standby_names = '${names}'`);
      await cluster.sql("SELECT pg_reload_conf()");
    };
    await waitFor("absent");
    await sleep(200);
    const saved = writer.save(app(3), {});
    await eventually(() => store.find(app(3)).catch(() => {}));
    const read = store.get(app(3), { consistency: "linearizable" });
    await waitFor("");
    assertEquals(await read, await saved);
  });

  it("follows a promotion, and its watch goes on", async () => {
    const { postgres, primary, replicas, store: opened } = await setUp({ timeoutMs: 30_000 });
    await using store = opened;
    const watch = store.watch(APPS, { after: store.revision });
    await store.save(app(2), {});
    await nextChanges(watch, 1);
    await postgres.caughtUp();
    await primary.kill();
    const saved = store.create(app(3), {});
    await replicas[1].promote();
    assertEquals((await nextChanges(watch, 1))[0].entry, await saved);
    await primary.rejoin();
  });

  for (const others of [0, 5]) {
    it(`reports a promotion that lost a write, after ${others} writes by others`, async () => {
      const { primary, replicas, schema, url, store: opened } = await setUp({ timeoutMs: 3000 });
      await using store = opened;
      await using unaffected = await openStore(url);
      await unaffected.get(app(1));
      await Promise.all(replicas.map((replica) => replica.cutOff()));
      const lost = await store.save(app("lost"), {});
      await primary.kill();
      await replicas[0].promote();
      for (let n = 0; n < others; n++) await unaffected.save(app(2), { n });
      assertEquals(BigInt(unaffected.revision) > BigInt(lost.revision), others > 0);

      const calls = [
        () => store.get(app(1)),
        () => store.query(APPS, { consistency: "linearizable" }),
        () => store.save(app("refused"), {}),
        () => nextChanges(store.watch(APPS, { after: lost.revision }), 1),
      ];
      for (const { message } of await Promise.all(calls.map((call) => assertRejects(call, StoreError)))) {
        assertStringIncludes(message, "resetFloor()");
      }
      assertEquals(await unaffected.find(app("refused")), undefined);
      if (others > 0) assertStringIncludes((await store.status())[0].error, "lacks writes");

      store.resetFloor();
      await assertRejects(() => store.get(app("lost")), NotFoundError);
      await store.save(app(3), { schema });
      await primary.rejoin();
    });
  }

  it("does not write to an old primary that still runs, once it has seen the new one", async () => {
    const { primary: old, replicas: [next], schema, store: opened } = await setUp();
    await opened.close();
    await next.promote();
    await using direct = await openStore(cluster.url(schema, [next]));
    await direct.save(app(2), {});
    await using store = await openStore(cluster.url(schema, [old, next]), serializable);
    await store.get(app(2), { minRevision: direct.revision });
    await using stray = await openStore(cluster.url(schema, [old]));
    for (const n of [1, 2, 3]) await stray.save(app("stray"), { n });

    await store.save(app(3), {});
    assertEquals([await stray.find(app(3)), (await direct.get(app(3))).data], [undefined, {}]);
    await old.rejoin();
  });
});
