import { assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import * as ratchet from "../../../mod.ts";
import { A, ALL, B, id, OUTSIDE, simulate, until } from "../../support/simulation.ts";

/** A cache that holds A, and whose stream is open on the first member. */
async function cached(options?: ratchet.CacheOptions) {
  const sim = await simulate();
  const entry = await sim.store.save(A, { n: 0 });
  const cache = sim.store.cache(ALL, options);
  await until(() => sim.served().includes("watch member-1"));
  const reads = () => sim.served().filter((one) => /^(get|range)/.test(one));
  return { ...sim, cache, entry, reads };
}

describe("a cache", () => {
  it("waits for its own writes, and those outside its query, without asking the server", async () => {
    await using sim = await cached({ maxWaitMs: 5000 });
    for (let n = 1; n < 20; n++) {
      const saved = await sim.store.save(A, { n });
      await sim.store.save(OUTSIDE, { n });
      assertEquals(await sim.cache.get(A), saved);
    }
    assertEquals(sim.reads(), []);
  });

  it("hands every reader the same entry, by any spelling", async () => {
    await using sim = await cached();
    assertStrictEquals(await sim.cache.get(A.toUpperCase()), await sim.cache.get(A));
  });

  for (const fault of ["lag", "cutOff", "stop"] as const) {
    it(`sees its store's writes and deletions after its member's ${fault}`, async () => {
      await using sim = await cached();
      sim.first[fault]();
      const b = await sim.store.save(B, { n: 1 });
      await sim.store.delete(A);
      assertEquals([await sim.cache.find(A), await sim.cache.get(B)], [undefined, b]);
      assertEquals([(await sim.cache.query()).items, await sim.cache.count()], [[b], 1]);
    });
  }

  it("becomes local again although its first member never catches up", async () => {
    await using sim = await cached();
    sim.first.lag();
    const saved = await sim.store.save(A, { n: 1 });
    await until(async () => {
      assertEquals(await sim.cache.get(A), saved);
      return sim.reads().length === 0;
    });
  });

  it("answers through an outage while it is at the floor, and never from below it", async () => {
    await using sim = await cached();
    sim.first.lag();
    sim.second.stop();
    sim.third.stop();
    assertEquals(await sim.cache.get(A), sim.entry);
    await sim.store.save(A, { n: 1 });
    sim.first.stop();
    await assertRejects(() => sim.cache.get(A), ratchet.ClusterError);
  });

  it("raises the floor by what it shows", async () => {
    await using sim = await cached();
    const saved = await sim.rival.save(A, { n: 1 });
    await until(() => sim.cache.revision === saved.revision);
    assertEquals([await sim.cache.get(A), sim.store.revision], [saved, saved.revision]);
  });

  it("fails one read over a wrong minRevision, and goes on", async () => {
    await using sim = await cached();
    await assertRejects(() => sim.cache.get(A, { minRevision: "999" }), ratchet.NoGreaterRevisionError);
    sim.served();
    assertEquals([await sim.cache.get(A), sim.reads()], [sim.entry, []]);
  });

  it("reports why it cannot load, and loads when it can", async () => {
    await using sim = await simulate();
    sim.first.failNextCall(new ratchet.DeniedError("not yet"));
    const cache = sim.store.cache(ALL);
    await assertRejects(() => cache.ready(), ratchet.DeniedError);
    assertEquals(await cache.count(), 0);
    await until(() => cache.revision !== "0");
    await cache.ready();
  });

  it("lists again after a compaction, and after resetFloor", async () => {
    await using sim = await cached({ indexes: ["n"] });
    const restore = sim.cluster.backup();
    sim.first.lag();
    await sim.rival.delete(A);
    const b = await sim.rival.save(B, { n: 0 });
    sim.cluster.compact();
    sim.first.stop();
    await until(() => sim.cache.revision === b.revision);
    const zeros = async () => (await sim.cache.query({ filters: [{ field: "n", value: 0 }] })).items;
    assertEquals(await zeros(), [b]);
    restore();
    sim.store.resetFloor();
    assertEquals(await zeros(), [sim.entry]);
  });

  it("drops what expires", async () => {
    await using sim = await cached();
    await sim.store.save(A, { n: 1 }, { ttl: 60 });
    await sim.cluster.advance(60);
    await until(async () => await sim.cache.count() === 0);
  });

  it("keeps a corrupt value from spoiling the others", async () => {
    await using sim = await cached();
    await sim.cluster.corrupt(B);
    await until(() => sim.cache.revision === sim.cluster.revision);
    await assertRejects(() => sim.cache.get(B), ratchet.CorruptError);
    await assertRejects(() => sim.cache.query(), ratchet.CorruptError);
    assertEquals((await sim.cache.query({}, { onCorrupt() {} })).items, [sim.entry]);
    await sim.store.delete(B);
    assertEquals(await sim.cache.count(), 1);
  });

  it("gives each reader its own bytes, which cannot be frozen", async () => {
    await using sim = await simulate();
    const blobs = sim.store.keyspace("blobs", { codec: ratchet.bytesCodec });
    await blobs.save("a", Uint8Array.of(1));
    const cache = blobs.cache({});
    (await cache.get("a")).data[0] = 9;
    assertEquals((await cache.get("a")).data, Uint8Array.of(1));
  });

  it("never lists beyond its own query, locally or not", async () => {
    await using sim = await cached();
    await sim.store.save(id("x").replace("shop", "other"), { n: 0 });
    for (const consistency of ["serializable", "linearizable"] as const) {
      const { items } = await sim.cache.query({ rootScope: "/planes", scopeRecursive: true }, { consistency });
      assertEquals(items, [sim.entry]);
      assertEquals(await sim.cache.count({ resourceType: "Test.Suite/others" }, { consistency }), 0);
    }
  });

  it("closes with its signal, also under a waiting reader", async () => {
    const controller = new AbortController();
    await using sim = await cached({ signal: controller.signal, maxWaitMs: 5000 });
    sim.first.lag();
    await sim.store.save(A, { n: 1 });
    const waiting = assertRejects(() => sim.cache.get(A), ratchet.ClosedError);
    controller.abort();
    await waiting;
  });

  it("refuses bad options at once", async () => {
    await using sim = await simulate();
    for (const options of [{ indexes: "n" }, { indexes: ["a..b"] }, { maxWaitMs: -1 }]) {
      assertThrows(() => sim.store.cache(ALL, options as never), ratchet.InvalidError);
    }
  });
});
