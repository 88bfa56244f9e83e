import { assertEquals, assertRejects } from "@std/assert";
import { beforeAll, it } from "@std/testing/bdd";
import { CompactedError, DeniedError, NoGreaterRevisionError, openStore, TooLargeError } from "../../../../mod.ts";
import { type EtcdGrpcProxy, startEtcd, startProxy } from "../../../../src/testing/mod.ts";
import { eventually, nextChanges, sleep, times } from "../../../support/apps.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { followersOf, makeEveryCall, newGroup, sharedCluster, startFollowing } from "../support.ts";

for (const [setup, secured] of [["plain", false], ["as an ordinary user", true]] as const) {
  describeWithEtcd(`etcd grpc-proxy, ${setup}`, () => {
    const cluster = sharedCluster(secured, { tls: false });
    let proxy: EtcdGrpcProxy;

    beforeAll(async () => void (proxy = await cluster.etcd.startGrpcProxy()));

    it("passes every call, and no serializable read from its cache", async () => {
      await using store = await cluster.open(proxy.endpoint, { consistency: "serializable", etcd: { discover: true } });
      await using writer = await cluster.open();
      await makeEveryCall(store);
      const { query, id } = newGroup();
      for (let n = 1; n <= 3; n++) {
        await Promise.all([writer.save(id("a"), { n }), writer.save(id(n), {})]);
        assertEquals([(await store.get(id("a"))).data, await store.count(query)], [{ n }, n + 1]);
      }
      assertEquals((await store.status()).map(({ endpoint, healthy }) => [endpoint, healthy]), [[
        proxy.endpoint,
        true,
      ]]);
    });

    it("goes on writing when the lease of its receipts is half spent", async () => {
      await using store = await cluster.open(proxy.endpoint);
      const { id } = newGroup(), now = performance.now.bind(performance);
      await store.save(id("a"), { n: 1 });
      performance.now = () => now() + 16_000;
      try {
        assertEquals(await store.save(id("a"), { n: 2 }), await store.get(id("a")));
      } finally {
        performance.now = now;
      }
    });

    it("gives each of many watches its own events, while others come and go", async () => {
      await using store = await cluster.open(proxy.endpoint);
      const { query, id } = newGroup(), after = (await store.query(query)).revision;
      const watches = times(40, (n) => store.watch(id(n), { after }));
      for (const round of [0, 1]) {
        const events = Promise.all(watches.map(async (watch) => (await nextChanges(watch, 1))[0].entry));
        const saved = await Promise.all(watches.map((_, n) => store.save(id(n), { round })));
        assertEquals(await events, saved);
        await Promise.all(watches.splice(20).map((watch) => watch.return!()));
      }
    });

    it("skips nothing of a backlog while other watches of the same keys are ahead", async () => {
      await using store = await cluster.open(proxy.endpoint, { coalesce: false });
      const { query, id } = newGroup(), after = Number((await store.query(query)).revision);
      await Promise.all(times(20, async (caller) => {
        for (let n = 0; n < 60; n++) await store.save(id(caller), { n });
      }));
      await Promise.all([1199, 0, 600, 0].map(async (skipped) => {
        const events = await nextChanges(store.watch(query, { after: `${after + skipped}` }), 1200 - skipped);
        assertEquals(
          events.map(({ entry }) => Number(entry.revision) - after),
          times(1200 - skipped, (n) => skipped + n + 1),
        );
      }));
    });

    it("gives etcd's refusals their types, although it drops their codes", async () => {
      await using store = await cluster.open(proxy.endpoint, { maxValueBytes: 4_000_000 });
      const { query, id } = newGroup();
      await assertRejects(() => store.query(query, { at: "1000000" }), NoGreaterRevisionError);
      await Promise.all(times(16, (n) => store.save(id(n), { text: "€".repeat(100_000) })));
      await assertRejects(() => store.save(id("a"), { text: "x".repeat(3_000_000) }), TooLargeError);
      if (!secured) return;
      for (const etcd of [{ password: "wrong" }, { prefix: "other/" }, { username: undefined, password: undefined }]) {
        await using stranger = await cluster.open(proxy.endpoint, { etcd });
        const calls = [
          () => stranger.get(id(0)),
          () => stranger.save(id(0), {}),
          () => stranger.watch(query, { after: "1" }).next(),
        ];
        for (const call of calls) await assertRejects(call, DeniedError);
      }
    });

    it("reports a compaction", { ignore: secured }, async () => {
      await using store = await cluster.open(proxy.endpoint);
      const { query, id } = newGroup(), { revision: after } = await store.save(id("a"), { n: 0 });
      for (const n of [1, 2]) await store.save(id("a"), { n });
      await cluster.etcd.compact(store.revision);
      await assertRejects(() => store.watch(query, { after }).next(), CompactedError);
    });

    it("keeps a watch and a cache through its own restart, and the member's", async () => {
      await using store = await cluster.open(proxy.endpoint, { timeoutMs: 30_000 });
      const following = await startFollowing(store);
      await proxy.restart({ graceful: true });
      await following.check();
      // That release's proxy retries a stale token for ever, and meanwhile makes no watch for any client.
      if (secured && cluster.etcd.version === "3.4.23") return;
      await cluster.etcd.members[0].restart();
      await following.check();
    });
  });
}

describeWithEtcd("etcd grpc-proxy, with a member behind it that lags", () => {
  it("serves a query of several requests, whose revision that member lacks", async () => {
    await using etcd = await startEtcd({ members: 3 });
    await using store = await openStore((await etcd.startGrpcProxy()).url);
    await using writer = await openStore((await etcd.leader()).url);
    for (const type of ["items", "others"]) {
      await writer.save(`${newGroup().query.rootScope}/providers/Shop/${type}/a`, {});
    }
    const query = { rootScope: "/planes/radius/local", scopeRecursive: true, resourceType: "Shop/items" };
    await store.query(query);
    const [follower] = await followersOf(etcd);
    await follower.cutOff();
    await eventually(async () => {
      await using alone = await openStore(follower.url, { timeoutMs: 500 });
      return await alone.count(query).then(() => false, (error) => error.message.includes("no leader"));
    });
    await writer.keyspace("other").save("a", {});
    for (let run = 0; run < 10; run++) assertEquals((await store.query(query)).items.length, 1);
  });
});

describeWithEtcd("etcd grpc-proxy keeps its streams open, but a watch and a cache", () => {
  it("go on while any one member behind it is cut off", async () => {
    await using etcd = await startEtcd({ members: 3 });
    await using store = await openStore((await etcd.startGrpcProxy()).url);
    await using writer = await openStore(etcd.url);
    const following = await startFollowing(store, writer);
    for (const member of etcd.members) {
      await member.cutOff();
      await following.check();
      await member.heal();
    }
  });

  it("keep a quiet stream, and leave one that a gateway no longer passes on", async () => {
    await using etcd = await startEtcd();
    await using gateway = await startProxy((await etcd.startGrpcProxy()).endpoint);
    await using store = await openStore(`etcd://${gateway.endpoint}`);
    const following = await startFollowing(store);
    await sleep(11_000);
    assertEquals(store.counters.reconnects, 0);
    gateway.holdStreams();
    await eventually(() => store.counters.reconnects > 0);
    gateway.heal();
    await following.check();
  });

  it("notice a restore", async () => {
    await using etcd = await startEtcd();
    await using store = await openStore((await etcd.startGrpcProxy()).url);
    const backup = await etcd.backup(), { query, id } = newGroup();
    const watch = store.watch(query), cache = store.cache(query);
    await Promise.all([watch.next(), cache.ready()]);
    await store.save(id("a"), {});
    await Promise.all([nextChanges(watch, 1), cache.get(id("a"))]);
    await Promise.all([assertRejects(() => nextChanges(watch, 1), NoGreaterRevisionError), etcd.restore(backup)]);
    await assertRejects(() => cache.get(id("a")), NoGreaterRevisionError);
  });
});
