import { assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { ClusterError, NoGreaterRevisionError, OrderViolationError } from "../../../../mod.ts";
import { eventually, nextChanges, sleep, times } from "../../../support/apps.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { newGroup, SETUPS, sharedCluster, startCluster, startFollowing } from "../support.ts";

/** Short, so that an outage of a second outlasts several whole calls. */
const IMPATIENT = { timeoutMs: 500 }, OUTAGE_MS = 1200;

/** A relay that breaks once, in place of the `nth` delivery to a client after `arm`, and stays broken for a while. */
async function startBreakingRelay(target: string, fault: "cut" | "silent") {
  const sockets = new Set<Socket>();
  let left = Infinity, brokenUntil = 0;
  const fail = (socket: Socket) => fault === "cut" ? socket.destroy() : socket.unpipe().removeAllListeners("data");
  const server = createServer((client) => {
    sockets.add(client.on("error", () => {}));
    if (performance.now() < brokenUntil) return fail(client);
    const member = connect(Number(target.split(":")[1]), "127.0.0.1").on("error", () => {});
    sockets.add(member);
    client.pipe(member).on("data", (chunk) => {
      if (left-- !== 0) return client.write(chunk);
      brokenUntil = performance.now() + OUTAGE_MS;
      sockets.forEach(fail);
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    endpoint: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    arm: (nth: number) => void (left = nth),
    hasBroken: () => brokenUntil > 0,
    async [Symbol.asyncDispose]() {
      for (const socket of sockets) socket.destroy();
      await new Promise((closed) => server.close(closed));
    },
  };
}

for (const [setup, secured] of SETUPS) {
  describeWithEtcd(`an outage of etcd, ${setup}`, () => {
    const cluster = sharedCluster(secured);

    for (const fault of ["cut", "silent"] as const) {
      it(`ends no watch or cache, at whichever reply the connection goes ${fault}`, async () => {
        await using writer = await cluster.open(undefined, { timeoutMs: 60_000 });
        const { query, id } = newGroup();
        const listed = await Promise.all(times(130, (n) => writer.save(id(n), {})));
        let stopped = false, changes = 0;
        const writing = (async () => {
          for (; !stopped; await sleep(100)) await writer.save(id("busy"), { n: ++changes });
        })();

        // The replies are the second page, the steps that open a stream, and then events.
        const followers = await Promise.all(times(10, async (nth) => {
          const relay = await startBreakingRelay(cluster.etcd.endpoints[0], fault);
          const store = await cluster.open(relay.endpoint, IMPATIENT);
          await eventually(() => store.count(query).catch(() => 0));
          const watch = nth % 2 === 0 ? store.watch(query) : undefined;
          const cache = watch ? undefined : store.cache(query);
          const first = await watch?.next();
          relay.arm(nth);
          const events = (async () => {
            const entries = [first?.value.entry];
            while (watch && !entries.at(-1).data.isLast) entries.push((await nextChanges(watch, 1))[0].entry);
            return entries;
          })();
          await eventually(relay.hasBroken);
          return { relay, store, cache, events };
        })).finally(() => stopped = true);
        await writing;
        const last = await writer.save(id("busy"), { n: ++changes, isLast: true });

        await Promise.all(followers.map(async (follower) => {
          await using _relay = follower.relay, _store = follower.store;
          const { cache, events } = follower;
          if (cache) {
            await eventually(() => cache.revision === last.revision);
            return assertEquals([await cache.count(), await cache.get(last.id)], [listed.length + 1, last]);
          }
          const counts = (await events).flatMap(({ data }) => data.n ?? []);
          assertEquals(counts, times(counts.length, (n) => changes - counts.length + n + 1));
          assertEquals((await events).length - counts.length, listed.length);
        }));
      });
    }

    it("fails a watch's very first request, and a cache's `ready`, but ends nothing that has begun", async () => {
      await using store = await cluster.open(undefined, IMPATIENT);
      await using writer = await cluster.open();
      const following = await startFollowing(store, writer), { query, id } = newGroup();
      const listed = store.watch(query);
      assertEquals((await listed.next()).value.type, "bookmark");

      await cluster.etcd.members[0].kill();
      const next = nextChanges(listed, 1), cache = store.cache(query);
      await Promise.all([
        assertRejects(() => store.watch(query).next(), ClusterError),
        assertRejects(() => store.watch(query, { after: store.revision }).next(), ClusterError),
        assertRejects(() => cache.ready(), ClusterError),
      ]);
      await cluster.etcd.members[0].restart();
      const saved = await writer.save(id("a"), {});
      assertEquals((await next)[0].entry, saved);
      await Promise.all([following.check(), eventually(() => Number(cache.revision) >= Number(saved.revision))]);
    });
  });
}

describeWithEtcd("a restore of etcd from a snapshot", () => {
  it("stops each cache from answering, whatever the store's policy, and though the store makes no call", async () => {
    await using cluster = await startCluster(false);
    await using stack = new AsyncDisposableStack();
    const backup = await cluster.etcd.backup(), { query, id } = newGroup();
    const caches = await Promise.all(
      (["switch-endpoint", "linearize", "wait", "error"] as const).map(async (onViolation) => {
        const store = stack.use(
          await cluster.open(undefined, { onViolation, consistency: "serializable", timeoutMs: 2000 }),
        );
        await store.save(id(onViolation), {});
        const cache = store.cache(query);
        await cache.get(id(onViolation));
        return cache;
      }),
    );
    await cluster.etcd.restore(backup);
    await Promise.all(caches.map(async (cache) => {
      await eventually(() => cache.revision === "0");
      const error = await assertRejects(() => cache.count(), Error);
      assertEquals(error instanceof NoGreaterRevisionError || error instanceof OrderViolationError, true, `${error}`);
    }));
  });

  it("makes a cache list again if it was ahead of the floor, and the cluster has gone back to between them", async () => {
    await using cluster = await startCluster(false);
    await using store = await cluster.open();
    await using writer = await cluster.open();
    const { query, id } = newGroup();
    await store.save(id("kept"), {});
    const cache = store.cache(query), backup = await cluster.etcd.backup();
    await cache.ready();
    for (const n of [1, 2, 3]) await writer.save(id(`lost-${n}`), {});
    await eventually(() => cache.revision === writer.revision);

    await cluster.etcd.restore(backup);
    await eventually(() => cache.revision === store.revision);
    await store.save(id("new"), {});
    assertEquals((await cache.query()).items.map((entry) => entry.id), [id("kept"), id("new")]);
  });
});
