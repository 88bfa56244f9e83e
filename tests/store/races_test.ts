import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { type BackendEndpoint, CompactedError, ConflictError, OutcomeUnknownError, TooLargeError } from "../../mod.ts";
import { A, ALL, B, id, increment, read, simulate } from "../support/simulation.ts";

const ONES = { ...ALL, filters: [{ field: "n", value: 1 }] };

/** Runs `step` before each of the first member's calls of one method, with the call's number from 1. */
function before(
  { cluster }: Awaited<ReturnType<typeof simulate>>,
  method: keyof BackendEndpoint,
  step: (nth: number, request: unknown) => unknown,
) {
  const [endpoint] = cluster.connect().endpoints;
  const original = endpoint[method] as (...args: unknown[]) => unknown;
  let calls = 0;
  Object.assign(endpoint, {
    [method]: async (...args: unknown[]) => (await step(++calls, args[0]), original(...args)),
  });
}

async function filled(count: number) {
  const sim = await simulate();
  await Promise.all(Array.from({ length: count }, (_, i) => sim.rival.save(id(`k${i}`), { n: 1 })));
  return sim;
}

describe("a call that something overtakes", () => {
  it("deleteAll spares what stopped matching, and goes back for what only changed", async () => {
    await using sim = await filled(3);
    before(sim, "deleteMany", async (nth) => {
      if (nth === 1) await Promise.all([sim.rival.save(id("k0"), { n: 2 }), sim.rival.save(id("k1"), { n: 1 })]);
    });
    assertEquals((await sim.store.deleteAll(ONES)).count, 2);
    assertEquals((await sim.store.query(ALL)).items.map(({ id }) => id), [id("k0")]);
  });

  it("deleteAll gives up on an entry that never holds still", async () => {
    await using sim = await filled(2);
    before(sim, "deleteMany", () => sim.rival.save(id("k0"), { n: 1 }));
    await assertRejects(() => sim.store.deleteAll(ONES), ConflictError, "Deleted 1 ");
  });

  it("deleteAll does not claim that nothing was applied when it stops half-way", async () => {
    await using sim = await filled(4);
    before(sim, "deleteMany", (nth) => {
      if (nth === 1) throw new TooLargeError("too many keys");
      if (nth === 3) { for (const member of sim.cluster.members) member.stop(); }
    });
    await assertRejects(() => sim.store.deleteAll(ONES), OutcomeUnknownError, "after 2 entries");
  });

  it("query and count start again after a compaction, while scan says so", async () => {
    await using sim = await filled(200);
    let armed = false;
    before(sim, "range", async (_, request) => {
      if (!armed || !(request as { after?: string }).after) return;
      armed = false;
      await sim.rival.update(B, increment, { initial: { n: 1 } });
      sim.cluster.compact();
    });
    armed = true;
    assertEquals((await sim.store.query(ALL)).items.length, 201);
    armed = true;
    assertEquals([await sim.store.count(ONES), armed], [200, false]);
    armed = true;
    await assertRejects(() => Array.fromAsync(sim.store.scan(ALL)), CompactedError);
  });

  it("a watch's initial state stays one snapshot when its member fails", async () => {
    await using sim = await filled(200);
    before(sim, "range", async (nth) => {
      if (nth !== 2) return;
      await sim.rival.delete(id("k99"));
      sim.first.stop();
    });
    const watch = read(sim.store.watch(ALL));
    assertEquals(new Set((await watch.untilBookmark()).events.map(({ entry }) => entry.id)).size, 200);
    await watch.expect("deleted k99");
  });

  it("update gives up, having written nothing, when it loses until the deadline", async () => {
    await using sim = await simulate({ timeoutMs: 1500 });
    await sim.store.save(A, { n: 0 });
    before(sim, "write", () => sim.rival.save(A, { n: 0 }));
    // On a machine that stalls, the deadline can also fall inside a request.
    const { code } = await assertRejects(() => sim.store.update(A, increment)) as ConflictError;
    assert(["conflict", "unavailable", "outcome_unknown"].includes(code), code);
    assertEquals((await sim.rival.get(A)).data, { n: 0 });
  });

  it("append does not slip in before a later key", async () => {
    await using sim = await simulate();
    let first = "";
    before(sim, "write", async (nth) => {
      if (nth > 1) return;
      await sim.rival.save(A, { n: 0 });
      first = (await sim.rival.keyspace("jobs").append("queue", 1)).id;
    });
    assert((await sim.store.keyspace("jobs").append("queue", 2)).id > first);
  });

  it("a reply that a newer one overtakes is no violation", async () => {
    await using sim = await simulate({ onViolation: "error" });
    const old = await sim.store.save(A, { n: 0 });
    sim.first.lag();
    before(sim, "get", () => sim.store.save(A, { n: 1 }));
    assertEquals(await sim.store.get(A), old);
    assertEquals(sim.store.revision, sim.cluster.revision);
  });
});
