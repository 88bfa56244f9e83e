import { assert, assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import type { Store } from "../../../../mod.ts";
import { startProxy } from "../../../../src/testing/mod.ts";
import { eventually, nextChanges, sleep, times } from "../../../support/apps.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { newGroup, sharedCluster, startFollowing } from "../support.ts";

const MIB = 1024 * 1024;

describeWithEtcd("a watch with a backlog on etcd", () => {
  const cluster = sharedCluster(false);

  async function writeBacklog(store: Store, callers: number, each: number, padding = "") {
    const { query, id } = newGroup(), after = (await store.query(query)).revision;
    await Promise.all(times(callers, async (caller) => {
      for (let n = 0; n < each; n++) await store.save(id(caller), { n, padding });
    }));
    return { query, after };
  }

  it("gets 40,000 writes of 128 callers once each and in order, on one stream", async () => {
    await using proxy = await startProxy(cluster.etcd.endpoints[0]);
    await using writer = await cluster.open(undefined, { timeoutMs: 60_000 });
    await using store = await cluster.open(proxy.endpoint);
    const { query, after } = await writeBacklog(writer, 128, 313);
    const next = new Map<string, number>();
    for (const { entry } of await nextChanges(store.watch(query, { after }), 128 * 313)) {
      assertEquals(entry.data.n, next.get(entry.id) ?? 0);
      next.set(entry.id, entry.data.n as number + 1);
    }
    // An event takes some 250 bytes, so neither it nor its previous value was sent twice.
    assert(proxy.bytesToClient < 128 * 313 * 350, `${proxy.bytesToClient}`);
  });

  it("gives a deletion's last value, also from the middle of a revision, and after it has caught up", async () => {
    await using store = await cluster.open();
    const { query, id } = newGroup(), after = (await store.query(query)).revision;
    const summary = async (watch: ReturnType<Store["watch"]>, count: number) =>
      (await nextChanges(watch, count)).map(({ type, entry }) => `${type} ${entry.data.n}`);
    for (const n of [0, 1]) await store.save(id("a"), { n });
    // Far enough behind for a watch to start without previous values.
    for (let n = 0; n < 100; n++) await store.save(newGroup().id("other"), {});
    await store.save(id("a"), { n: 1 });
    const early = store.watch(query, { after }), start = ["added 0", "modified 1", "modified 1"];
    assertEquals(await summary(early, 3), start);

    const written = await Promise.all([
      store.save(id("b"), { n: 2 }),
      store.delete(id("a")),
      store.save(id("c"), { n: 3 }),
    ]);
    assertEquals(new Set(written.map(({ revision }) => revision)).size, 1);
    await store.save(id("b"), { n: 4 });
    await store.delete(id("b"));
    const rest = ["added 2", "deleted 1", "added 3", "modified 4", "deleted 4"];
    assertEquals(await summary(early, 5), rest);
    assertEquals(await summary(store.watch(query, { after }), 8), [...start, ...rest]);

    // A watch that has caught up is not overtaken by a compaction.
    await store.delete(id("c"));
    await store.save(newGroup().id("other"), {});
    await cluster.etcd.compact(store.revision);
    assertEquals(await summary(early, 1), ["deleted 3"]);
    assertEquals(store.counters.reconnects, 0);
  });

  it("takes only a few MiB from the server while its reader is away, and holds up no other", async () => {
    await using proxy = await startProxy(cluster.etcd.endpoints[0]);
    await using writer = await cluster.open(undefined, { timeoutMs: 60_000 });
    await using store = await cluster.open(proxy.endpoint);
    const { query, after } = await writeBacklog(writer, 8, 40, "x".repeat(100_000));
    const watch = store.watch(query, { after });
    await nextChanges(watch, 1);
    await eventually(async () => {
      const before = proxy.bytesToClient;
      return await sleep(300), proxy.bytesToClient - before < 1000;
    });
    assert(proxy.bytesToClient < 16 * MIB, `${proxy.bytesToClient} of about ${30 * MIB}`);
    await startFollowing(store);
    assertEquals((await nextChanges(watch, 319)).at(-1)!.entry.data.n, 39);
  });

  it("loses nothing among more such watches than get a stream of their own", async () => {
    await using store = await cluster.open(undefined, { timeoutMs: 60_000 });
    const { query, after } = await writeBacklog(store, 4, 50);
    const [first, ...others] = await Promise.all(times(40, () => nextChanges(store.watch(query, { after }), 200)));
    for (const events of others) assertEquals(events.map(({ cursor }) => cursor), first.map(({ cursor }) => cursor));
  });
});
