import { assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import * as ratchet from "../../mod.ts";
import { SimulatedCluster } from "../../src/testing/mod.ts";
import { A, ALL, B, id, increment, read, simulate, until } from "../support/simulation.ts";

describe("a member that fails", () => {
  it("is left for the next, by reads and by writes that it did not apply", async () => {
    await using sim = await simulate();
    sim.first.failNextCall();
    const saved = await sim.store.create(A, { n: 1 });
    sim.second.stop();
    assertEquals(await sim.store.get(A), saved);
    assertEquals(sim.served(), ["write member-1", "write member-2", "get member-2", "get member-3"]);
    assertEquals(sim.events.map(({ type }) => type), ["switch", "retry", "switch", "retry"]);
    assertEquals(sim.store.counters, { violations: 0, switches: 2, retries: 2, reconnects: 0 });
  });

  it("is not left over an error that is final", async () => {
    await using sim = await simulate();
    sim.first.failNextCall(new ratchet.NoSpaceError("full"));
    await assertRejects(() => sim.store.save(A, { n: 1 }), ratchet.NoSpaceError);
    assertEquals(sim.served(), ["write member-1"]);
  });

  it("is listed in a ClusterError once all have", async () => {
    await using sim = await simulate();
    sim.first.stop();
    sim.second.cutOff();
    sim.third.stop();
    const { errors } = await assertRejects(() => sim.store.save(A, { n: 1 }), ratchet.ClusterError);
    assertEquals(errors.map(({ endpoint, error }) => `${endpoint}: ${error.message}`), [
      "member-1: connection refused",
      "member-2: no leader",
      "member-3: connection refused",
    ]);
    assertEquals(sim.cluster.revision, "1");
  });

  it("by hanging costs a read one attempt, and makes a blind write unknown", async () => {
    await using sim = await simulate({ attemptTimeoutMs: 100, timeoutMs: 2000 });
    sim.first.hang();
    assertEquals(await sim.store.find(A), undefined);
    sim.second.hang();
    await assertRejects(() => sim.store.save(A, { n: 1 }), ratchet.OutcomeUnknownError);
    assertEquals(sim.served(), ["get member-1", "get member-2", "write member-2"]);
  });

  it("by hanging answers once it is healed, unless the store has closed", async () => {
    await using sim = await simulate();
    sim.first.hang();
    const saving = sim.store.save(A, { n: 1 });
    sim.first.heal();
    await saving;
    sim.first.hang();
    await Promise.all([assertRejects(() => sim.store.get(A), ratchet.ClosedError), sim.store.close()]);
  });

  it("shows in status", async () => {
    await using sim = await simulate();
    sim.second.cutOff();
    sim.third.stop();
    await sim.store.save(A, { n: 1 });
    assertEquals(await sim.store.status(), [
      { endpoint: "member-1", healthy: true, current: true, revision: "2", lag: 0 },
      { endpoint: "member-2", healthy: false, current: false, revision: "1", lag: 1, error: "no leader" },
      { endpoint: "member-3", healthy: false, current: false, error: "connection refused" },
    ]);
  });

  it("between two pages hands the same snapshot to a member that has it", async () => {
    await using sim = await simulate();
    await sim.store.save(A, { n: 1 });
    sim.second.lag();
    const b = await sim.store.save(B, { n: 1 });
    const page = await sim.store.query(ALL, { limit: 1 });
    await sim.rival.delete(B);
    sim.first.stop();
    assertEquals((await sim.store.query(ALL, { continue: page.continue })).items, [b]);
  });

  it("does not let a listener's error reach the caller", async () => {
    await using sim = await simulate({ onEvent: () => JSON.parse("") });
    sim.first.stop();
    assertEquals(await sim.store.count(ALL), 0);
  });
});

describe("a cluster restored from a backup", () => {
  it("is refused until resetFloor, which also ends watches", async () => {
    await using sim = await simulate({ consistency: "linearizable" });
    const old = await sim.store.save(A, { n: 1 });
    sim.cluster.compact();
    const restore = sim.cluster.backup();
    await sim.store.save(A, { n: 2 });
    const watch = read(sim.store.watch(ALL));
    await watch.untilBookmark();
    restore();
    await assertRejects(() => sim.store.get(A), ratchet.NoGreaterRevisionError, "resetFloor");
    sim.store.resetFloor();
    assertEquals(await sim.store.get(A), old);
    await assertRejects(() => watch.next(), ratchet.CompactedError);
  });

  it("fails a running watch, which would otherwise go silent", async () => {
    await using sim = await simulate();
    const restore = sim.cluster.backup();
    await sim.store.save(A, { n: 1 });
    const watch = read(sim.store.watch(ALL, { after: "1" }));
    await watch.expect("added a");
    restore();
    await assertRejects(() => watch.take(1), ratchet.NoGreaterRevisionError);
  });
});

describe("a corrupt resource", () => {
  it("is a typed error that says what to delete, and spoils nothing else", async () => {
    await using sim = await simulate();
    const a = await sim.store.save(A, { n: 1 });
    await sim.cluster.corrupt(B);
    const error = await assertRejects(() => sim.store.query(ALL), ratchet.CorruptError);
    assertStringIncludes(error.message, error.key!);
    await assertRejects(() => sim.store.get(B), ratchet.CorruptError);
    await assertRejects(() => sim.store.update(B, increment), ratchet.CorruptError);
    await assertRejects(() => sim.store.delete(B, { validate: () => true }), ratchet.CorruptError);
    assertEquals([await sim.store.get(A), (await sim.store.query(ALL, { limit: 1 })).items], [a, [a]]);
    await sim.store.delete(error.id!);
    assertEquals((await sim.store.query(ALL)).items, [a]);
  });

  it("is skipped and reported once by each call that asks for that", async () => {
    await using sim = await simulate();
    await sim.store.save(A, { n: 1 });
    await sim.cluster.corrupt(B);
    await sim.store.save(id("c"), { n: 1 });
    const reported: unknown[] = [];
    const onCorrupt = (error: ratchet.CorruptError) => reported.push(error.id);
    const first = await sim.store.query(ALL, { onCorrupt, limit: 1 });
    assertEquals((await sim.store.query(ALL, { onCorrupt, continue: first.continue })).items.length, 1);
    assertEquals(await sim.store.count(ALL, { onCorrupt }), 2);
    const watch = read(sim.store.watch(ALL, { onCorrupt }));
    await watch.expect("added a", "added c");
    assertEquals((await sim.store.deleteAll({ ...ALL, filters: [{ field: "n", value: 1 }] }, { onCorrupt })).count, 2);
    assertEquals(reported, Array(4).fill(B.toLowerCase()));
    await sim.store.save(B, { n: 2 });
    await sim.cluster.corrupt(B);
    await watch.expect("deleted a", "deleted c", "added b", "deleted b");
  });
});

describe("the simulated cluster", () => {
  it("expires an entry at the very moment, except on a stale member", async () => {
    await using sim = await simulate();
    const entry = await sim.store.save(A, { n: 1 }, { ttl: 3600 });
    const watch = read(sim.rival.watch(ALL, { after: entry.revision }));
    sim.first.lag();
    await sim.cluster.advance(3599);
    assertEquals((await sim.rival.update(A, (_, { ttl }) => ({ n: ttl! }))).revision, entry.revision);
    await sim.cluster.advance(1);
    await watch.expect("deleted a");
    assertEquals([await sim.rival.find(A), await sim.store.find(A)], [undefined, entry]);
    sim.first.catchUp();
    await until(async () => await sim.store.find(A) === undefined);
  });

  it("refuses bad commands", async () => {
    const cluster = new SimulatedCluster({ members: 1 });
    assertThrows(() => new SimulatedCluster({ members: 0 }), ratchet.InvalidError);
    assertThrows(() => cluster.connect(new SimulatedCluster().members), ratchet.InvalidError);
    await assertRejects(() => cluster.advance(-1), ratchet.InvalidError);
    await assertRejects(cluster.members[0].delayNextWrite(), ratchet.InvalidError);
  });
});
