import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { ClusterError, CompactedError, DeniedError } from "../../../mod.ts";
import { A, ALL, B, id, read, simulate, until } from "../../support/simulation.ts";

/** A watch whose stream is open on the first member. */
async function watching() {
  const sim = await simulate();
  const watch = read(sim.store.watch(ALL, { after: "1" }));
  await sim.rival.save(A, { n: 0 });
  await watch.expect("added a");
  sim.served();
  return { ...sim, watch };
}

describe("a watch on a failing cluster", () => {
  for (const fault of ["failWatches", "cutOff", "stop"] as const) {
    it(`moves to another member after ${fault}`, async () => {
      await using sim = await watching();
      await sim.rival.save(A, { n: 1 });
      sim.first[fault]();
      await sim.rival.save(B, { n: 0 });
      await sim.watch.expect("modified a", "added b");
      assertEquals(sim.served().filter((one) => one.startsWith("watch")), ["watch member-2"]);
      assertEquals(sim.events.flatMap((one) => one.type === "reconnect" ? [one.endpoint] : []), ["member-1"]);
      assertEquals(sim.store.counters.reconnects, 1);
    });
  }

  it("repeats nothing on a member that is behind it", async () => {
    await using sim = await watching();
    sim.second.lag();
    await sim.rival.save(A, { n: 1 });
    await sim.watch.expect("modified a");
    sim.first.stop();
    const next = sim.watch.expect("added b");
    await until(() => sim.served().includes("watch member-2"));
    await sim.rival.save(B, { n: 0 });
    sim.second.heal();
    await next;
  });

  it("goes only as far as its member has", async () => {
    await using sim = await watching();
    sim.first.lag();
    const { revision } = await sim.rival.save(A, { n: 1 });
    sim.first.catchUp();
    await sim.rival.save(A, { n: 2 });
    await sim.watch.expect("modified a");
    const next = sim.watch.expect("modified a");
    await sim.rival.save(B, { n: 0 });
    assertEquals(sim.store.revision, revision);
    sim.first.heal();
    await next;
  });

  it("outlasts an outage of every member", async () => {
    await using sim = await watching();
    for (const member of sim.cluster.members) member.stop();
    const next = sim.watch.expect("deleted a");
    // More than one call's worth.
    await until(() => sim.store.counters.retries > 21);
    sim.third.heal();
    await sim.rival.delete(A);
    await next;
  });

  it("fails if no member is there when it starts", async () => {
    await using sim = await simulate();
    for (const member of sim.cluster.members) member.stop();
    await assertRejects(() => sim.store.watch(ALL, { after: "1" }).next(), ClusterError);
  });

  it("ends on an error that is final", async () => {
    await using sim = await watching();
    sim.first.failWatches(new DeniedError("revoked"));
    await assertRejects(() => sim.watch.take(1), DeniedError);
  });

  it("says so if what it missed was compacted", async () => {
    await using sim = await watching();
    sim.first.stop();
    await sim.rival.delete(A);
    sim.cluster.compact();
    await assertRejects(() => sim.watch.take(1), CompactedError, "list again");
  });

  it("gives every event once while members keep failing, in the middle of revisions too", async () => {
    await using sim = await watching();
    for (let round = 0; round < 9; round++) {
      for (const name of "xyz") await sim.rival.save(id(name), { n: 1 });
      await sim.rival.deleteAll({ ...ALL, filters: [{ field: "n", value: 1 }] });
      for (const line of ["added x", "added y", "added z", "deleted x", "deleted y", "deleted z"]) {
        await sim.watch.expect(line);
        for (const member of sim.cluster.members) member.failWatches();
      }
    }
    assert(sim.store.counters.reconnects >= 8);
  });
});
