import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  InvalidError,
  NoGreaterRevisionError,
  NotFoundError,
  openStore,
  OrderViolationError,
  type Store,
  type StoreOptions,
  type Violation,
} from "../../mod.ts";
import { A, ALL, B, type Counter, increment, read, simulate, until } from "../support/simulation.ts";

/** The first member has A at 1, and the store has seen it at 2. */
async function behind(options?: StoreOptions) {
  const sim = await simulate(options);
  const old = await sim.store.save(A, { n: 1 });
  sim.first.lag();
  const fresh = await sim.store.save(A, { n: 2 });
  sim.served();
  return { ...sim, old, fresh };
}

describe("a stale answer", () => {
  it("does reach a client that has seen nothing newer", async () => {
    await using sim = await behind();
    await using newcomer = await openStore(sim.cluster.connect(), { consistency: "serializable" });
    assertEquals(await newcomer.get(A), sim.old);
  });

  it("under switch-endpoint moves the store, which then stays", async () => {
    await using sim = await behind();
    assertEquals(await sim.store.get(A), sim.fresh);
    sim.first.heal();
    await sim.store.get(A);
    assertEquals(sim.served(), ["get member-1", "get member-2", "get member-2"]);
    const required = sim.fresh.revision, observed = sim.old.revision;
    assertEquals(sim.events, [
      { type: "violation", operation: "get", endpoint: "member-1", required, observed, attempt: 1 },
      { type: "switch", from: "member-1", to: "member-2" },
    ]);
    assertEquals(sim.store.counters, { violations: 1, switches: 1, retries: 0, reconnects: 0 });
  });

  it("under switch-endpoint is a NoGreaterRevisionError when every member lags", async () => {
    await using sim = await simulate();
    for (const member of sim.cluster.members) member.lag();
    const saved = await sim.store.save(A, { n: 1 });
    await assertRejects(() => sim.store.get(A), NoGreaterRevisionError);
    assertEquals(new Set(sim.served()).size, 4);
    sim.third.catchUp();
    assertEquals(await sim.store.get(A), saved);
  });

  it("recovers 100 times in a row", async () => {
    await using sim = await simulate();
    for (let n = 0; n < 100; n++) {
      const member = sim.cluster.members[n % 3];
      member.lag();
      await sim.store.save(A, { n });
      assertEquals((await sim.store.get(A)).data, { n });
      member.heal();
    }
    assertEquals(sim.store.counters.violations, 100);
  });

  it("under error is an OrderViolationError, from every kind of read", async () => {
    await using sim = await behind({ onViolation: "error" });
    const { store } = sim;
    const reads = {
      get: () => store.get(A),
      find: () => store.find(B),
      query: () => store.query(ALL),
      count: () => store.count(ALL),
      scan: () => store.scan(ALL).next(),
      watch: () => store.watch(ALL).next(),
    };
    for (const [operation, call] of Object.entries(reads)) {
      assertEquals((await assertRejects(call, OrderViolationError)).violation.operation, operation);
    }
    assertEquals(store.counters.switches, 0);
    assertEquals(await store.get(A, { consistency: "linearizable" }), sim.fresh);
  });

  it("under linearize is read again through the quorum", async () => {
    await using sim = await behind({ onViolation: "linearize" });
    assertEquals(await sim.store.get(A), sim.fresh);
    assertEquals(sim.cluster.takeRequests(), [
      { member: "member-1", method: "get", consistency: "serializable" },
      { member: "member-1", method: "get", consistency: "linearizable" },
    ]);
    sim.first.cutOff();
    assertEquals(await sim.store.get(A), sim.fresh);
  });

  it("under wait is asked of the same member until it catches up", async () => {
    await using sim = await behind({ onViolation: "wait" });
    const reading = sim.store.get(A);
    await until(() => sim.store.counters.violations >= 3);
    sim.first.catchUp();
    assertEquals(await reading, sim.fresh);
    assertEquals(new Set(sim.served()), new Set(["get member-1"]));
  });

  it("under wait ends with the deadline or the signal", async () => {
    await using sim = await behind({ onViolation: "wait", timeoutMs: 1000 });
    await assertRejects(() => sim.store.get(A), OrderViolationError);
    await assertRejects(() => sim.store.get(A, { signal: AbortSignal.timeout(20) }), DOMException);
  });

  it("under a function is decided attempt by attempt", async () => {
    const seen: Violation[] = [];
    await using sim = await behind({ onViolation: (one) => seen.push(one) < 3 ? "wait" : "switch-endpoint" });
    assertEquals(await sim.store.get(A), sim.fresh);
    assertEquals(seen.map(({ attempt, endpoint }) => [attempt, endpoint]), [1, 2, 3].map((n) => [n, "member-1"]));
  });

  it("under a function that throws, or decides nothing, fails the call", async () => {
    const reason = new Error("no");
    await using throwing = await behind({ onViolation: () => Promise.reject(reason) });
    assertStrictEquals(await assertRejects(() => throwing.store.get(A)), reason);
    await using silent = await behind({ onViolation: () => undefined as never });
    await assertRejects(() => silent.store.get(A), InvalidError);
  });

  it("is caught when it says that a new entry is missing, or a deleted one is there", async () => {
    await using sim = await simulate();
    sim.first.lag();
    const created = await sim.store.create(A, { n: 1 });
    assertEquals(await sim.store.find(A), created);
    sim.second.lag();
    await sim.store.delete(A);
    await assertRejects(() => sim.store.get(A), NotFoundError);
    assertEquals(sim.store.counters.violations, 2);
  });

  it("never decides an update or a deleteAll, nor makes a write go twice", async () => {
    await using sim = await simulate({ onViolation: "error" });
    await sim.store.save(A, { n: 1 });
    sim.first.lag();
    await sim.rival.save(A, { n: 5 });
    assertEquals((await sim.store.update(A, () => ({ n: 1 }))).revision, sim.cluster.revision);
    sim.served();
    assertEquals((await sim.store.update(A, increment)).data, { n: 2 });
    assertEquals(sim.served(), ["get member-1", "write member-1"]);
    assertEquals((await sim.store.deleteAll({ ...ALL, filters: [{ field: "n", value: 2 }] })).count, 1);
  });
});

describe("the floor", () => {
  const ignore = () => {};
  const sightings: Record<string, (store: Store<Counter>, before: string) => Promise<unknown>> = {
    "a read": (store) => store.get(A, { consistency: "linearizable" }),
    "a not-found answer": (store) => store.find(B, { consistency: "linearizable" }),
    "an empty query": (store) => store.query({ rootScope: "/planes/x/y" }, { consistency: "linearizable" }),
    "a write": (store) => store.save(B, { n: 0 }),
    "a keyspace's write": (store) => store.keyspace("jobs").append("queue", 1),
    "a failed precondition": (store) => store.save(A, { n: 0 }, { etag: "stale" }).catch(ignore),
    "a failed create": (store) => store.create(A, { n: 0 }).catch(ignore),
    "a delete of nothing": (store) => store.delete(B).catch(ignore),
    "a deleteAll of nothing": (store) => store.deleteAll({ rootScope: "/planes/x/y" }),
    "an update that changes nothing": (store) => store.update(A, (data) => data),
  };
  for (const [name, see] of Object.entries(sightings)) {
    it(`rises with ${name}`, async () => {
      await using sim = await simulate({ onViolation: "error" });
      const { revision } = await sim.store.save(A, { n: 1 });
      sim.first.lag();
      await sim.rival.save(A, { n: 2 });
      assertEquals((await sim.store.get(A)).data, { n: 1 });
      await see(sim.store, revision);
      assertEquals(sim.store.revision, sim.cluster.revision);
      await assertRejects(() => sim.store.get(A), OrderViolationError);
    });
  }

  it("rises with a watch event when it is delivered, and no sooner", async () => {
    await using sim = await simulate();
    const { revision: after } = await sim.store.save(A, { n: 0 });
    const saved = [await sim.rival.save(A, { n: 1 }), await sim.rival.save(A, { n: 2 })];
    const watch = read(sim.store.watch(ALL, { after }));
    for (const { revision } of saved) {
      await watch.expect("modified a");
      assertEquals(sim.store.revision, revision);
    }
  });

  it("is handed on by minRevision", async () => {
    await using sim = await behind();
    await using other = await openStore(sim.cluster.connect(), { consistency: "serializable" });
    assertEquals(await other.get(A, { minRevision: sim.store.revision }), sim.fresh);
  });

  it("is left alone by a wrong minRevision, and so is the choice of member", async () => {
    await using sim = await simulate();
    const saved = await sim.store.save(A, { n: 1 });
    const wrong = sim.store.get(A, { minRevision: "999" });
    assertEquals(await sim.store.get(A), saved);
    const { message } = await assertRejects(() => wrong, NoGreaterRevisionError);
    assert(!message.includes("resetFloor"), message);
    assertEquals([sim.store.revision, sim.store.counters.switches], [saved.revision, 0]);
  });

  it("does not stop a lagging member from serving an old snapshot that it has", async () => {
    await using sim = await behind({ onViolation: "error" });
    sim.cluster.compact();
    assertEquals((await sim.store.query(ALL, { at: sim.old.revision })).items, [sim.old]);
    await assertRejects(() => sim.store.query(ALL, { at: sim.fresh.revision }), OrderViolationError);
  });
});
