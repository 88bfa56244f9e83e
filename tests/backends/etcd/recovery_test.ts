import { assert, assertEquals, assertInstanceOf, assertRejects, assertStringIncludes } from "@std/assert";
import { it } from "@std/testing/bdd";
import {
  ClusterError,
  CompactedError,
  NoGreaterRevisionError,
  NoSpaceError,
  openStore,
  OutcomeUnknownError,
} from "../../../mod.ts";
import { startEtcd, startProxy } from "../../../src/testing/mod.ts";
import { app, APPS, eventually, nextChanges, times } from "../../support/apps.ts";
import { OUTAGES, stageOutage } from "../../support/outages.ts";
import { describeWithEtcd } from "../../support/servers.ts";

describeWithEtcd("recovery on etcd", () => {
  for (const outage of OUTAGES) {
    it(`moves reads, writes and watches off an endpoint that is ${outage}, and then settles`, async () => {
      await using stage = await stageOutage(outage);
      const { store } = stage;
      await stage.begin();
      await Promise.all([stage.read(), stage.write(), stage.watchEvent()]);
      await stage.end();

      const before = store.counters;
      assert(before.retries <= 10, `${before.retries} retries`);
      assertEquals(before.reconnects, 1);
      for (let n = 0; n < 20; n++) await store.update(app("calm"), () => ({ n }), { initial: {} });
      assertEquals([store.counters.switches, store.counters.reconnects], [before.switches, 1]);
    });
  }

  it("misses and repeats nothing when a watch is cut partway through a backlog of 2,500 revisions", async () => {
    await using cluster = await startEtcd();
    await using first = await startProxy(cluster.endpoints[0]);
    await using writer = await openStore(cluster.url, { coalesce: false, timeoutMs: 60_000 });
    const after = (await writer.query(APPS)).revision;
    await Promise.all(times(25, async (worker) => {
      for (let n = 0; n < 100; n++) await writer.save(app(worker), { n, padding: "x".repeat(300) });
    }));

    await using store = await openStore(`etcd://${first.endpoint},${cluster.endpoints[0]}`);
    const watch = store.watch(APPS, { after });
    const events = await nextChanges(watch, 1);
    await first.stop();
    events.push(...await nextChanges(watch, 2499));
    assertEquals(events.map(({ entry }) => entry.revision), times(2500, (n) => `${Number(after) + n + 1}`));
  });

  it("says so after a restore from snapshot, refuses writes too, and goes on after resetFloor", async () => {
    await using cluster = await startEtcd();
    await using store = await openStore(cluster.url);
    await store.save(app("web"), { n: 0 });
    const backup = await cluster.backup();
    for (let n = 1; n <= 5; n++) await store.save(app("web"), { n });
    const cache = store.cache(APPS);
    await cache.ready();
    const watch = store.watch(APPS, { after: `${Number(store.revision) - 1}` });
    await nextChanges(watch, 1);
    const watching = assertRejects(() => nextChanges(watch, 1), NoGreaterRevisionError, "restored from a snapshot");
    await cluster.restore(backup);

    await watching;
    await assertRejects(() => store.get(app("web")), NoGreaterRevisionError, "resetFloor()");
    await assertRejects(() => store.save(app("web"), { n: 6 }), ClusterError, "restored from a snapshot");
    await assertRejects(
      () => store.watch(APPS, { after: store.revision }).next(),
      ClusterError,
      "restored from a snapshot",
    );
    const overtaken = assertRejects(() => store.watch(APPS, { after: store.revision }).next(), CompactedError);
    store.resetFloor();
    await overtaken;
    assertEquals([(await store.get(app("web"))).data, (await cache.get(app("web"))).data], [{ n: 0 }, { n: 0 }]);
    assertEquals((await store.update(app("web"), () => ({ n: 1 }))).data, { n: 1 });
  });

  it("neither reads from nor writes to an endpoint of another cluster", async () => {
    await using ours = await startEtcd();
    await using theirs = await startEtcd();
    await using stranger = await openStore(theirs.url);
    for (let n = 0; n < 5; n++) await stranger.save(app("web"), { theirs: true });
    await using store = await openStore(`etcd://${ours.endpoints},${theirs.endpoints}`);
    const { revision } = await store.save(app("web"), { theirs: false });
    assertStringIncludes((await store.status())[1].error!, "another cluster");

    await ours.members[0].kill();
    for (
      const call of [
        () => store.get(app("web")),
        () => store.delete(app("web")),
        () => store.watch(APPS, { after: revision }).next(),
      ]
    ) {
      await assertRejects(call, ClusterError, "belongs to another cluster");
    }
    assertEquals([store.revision, (await stranger.get(app("web"))).data], [revision, { theirs: true }]);
  });

  it("reports a full quota as NoSpaceError, and loses nothing", async () => {
    await using cluster = await startEtcd({ flags: ["--quota-backend-bytes=3000000"] });
    await using store = await openStore(cluster.url);
    const outcomes = new Map<string, "saved" | "refused">();
    let next = 0;
    await eventually(async () => {
      await Promise.all(
        times(8, () => app(next++)).map((id) =>
          store.create(id, { text: "x".repeat(20_000) }).then(() => outcomes.set(id, "saved"), (error) => {
            if (error instanceof OutcomeUnknownError) return;
            assertInstanceOf(error, NoSpaceError);
            outcomes.set(id, "refused");
          })
        ),
      );
      return [...outcomes.values()].includes("refused");
    });
    const found = await Promise.all([...outcomes.keys()].map(async (id) => await store.find(id) ? "saved" : "refused"));
    assertEquals(found, [...outcomes.values()]);
    assertStringIncludes((await store.status())[0].error!, "NOSPACE");
    const [deleted] = await Promise.all([
      store.delete(app(0)),
      assertRejects(() => store.save(app("more"), {}), NoSpaceError),
    ]);
    assertEquals(deleted.id, app(0));
  });
});
