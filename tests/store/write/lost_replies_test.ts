import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { ConflictError, OutcomeUnknownError } from "../../../mod.ts";
import { A, ALL, B, increment, simulate } from "../../support/simulation.ts";

async function seeded() {
  const sim = await simulate();
  const entry = await sim.store.save(A, { n: 0 });
  const writesSince = () => Number(sim.cluster.revision) - Number(entry.revision);
  return { ...sim, entry, writesSince, data: async () => (await sim.rival.find(A))?.data };
}

describe("a write whose reply is lost", () => {
  for (const applied of [true, false]) {
    it(`is an unknown outcome, and never sent again, if it expects no version (applied: ${applied})`, async () => {
      await using sim = await seeded();
      const writes = [
        () => sim.store.save(A, { n: 1 }),
        () => sim.store.create(B, { n: 1 }),
        () => sim.store.keyspace("jobs").append("queue", 1),
        () => sim.store.delete(A),
        () => sim.store.deleteAll(ALL),
      ];
      for (const [i, write] of writes.entries()) {
        sim.cluster.members[i % 3].loseNextReply({ applied });
        await assertRejects(write, OutcomeUnknownError);
        assertEquals(sim.writesSince(), applied ? i + 1 : 0);
      }
    });
  }

  it("is neither repeated nor called a conflict once it was applied", async () => {
    await using sim = await seeded();
    sim.first.loseNextReply();
    await assertRejects(() => sim.store.update(A, increment), OutcomeUnknownError);
    const { etag } = await sim.store.get(A);
    sim.second.loseNextReply();
    await assertRejects(() => sim.store.save(A, { n: 2 }, { etag }), OutcomeUnknownError);
    const { revision } = await sim.store.get(A);
    sim.third.loseNextReply();
    await assertRejects(() => sim.store.delete(A, { revision }), OutcomeUnknownError);
    assertEquals([sim.writesSince(), await sim.data()], [3, undefined]);
  });

  const aftermaths = {
    "overwritten": ["save"],
    "overwritten many times": Array(40).fill("save"),
    "deleted": ["delete"],
    "deleted and made again": ["delete", "save"],
    "overwritten, and the history compacted": ["save", "compact"],
  };
  for (const [name, steps] of Object.entries(aftermaths)) {
    it(`stays unknown when it was applied and then ${name}`, async () => {
      await using sim = await seeded();
      sim.first.loseNextReply({
        async meanwhile() {
          for (const step of steps) {
            if (step === "compact") sim.cluster.compact();
            else await (step === "save" ? sim.rival.save(A, { n: 50 }) : sim.rival.delete(A));
          }
        },
      });
      await assertRejects(() => sim.store.update(A, increment, { initial: { n: 0 } }), OutcomeUnknownError);
      assertEquals(sim.writesSince(), 1 + steps.filter((step) => step !== "compact").length);
    });
  }

  it("is sent again while its version is still there", async () => {
    await using sim = await seeded();
    sim.first.loseNextReply({ applied: false });
    const updated = await sim.store.update(A, increment);
    assertEquals([await sim.rival.get(A), sim.writesSince()], [updated, 1]);
    sim.second.loseNextReply({ applied: false });
    assertEquals((await sim.store.delete(A, { etag: updated.etag })).data, { n: 1 });
  });

  it("applies once although the first copy arrives after the second", async () => {
    await using sim = await seeded();
    const arrive = sim.first.delayNextWrite();
    await sim.store.update(A, increment);
    await arrive();
    assertEquals([await sim.data(), sim.writesSince()], [{ n: 1 }, 1]);
  });

  it("applies once, and is no conflict, when the first copy just beats the second", async () => {
    await using sim = await seeded();
    const arrive = sim.first.delayNextWrite();
    const [endpoint] = sim.cluster.connect([sim.second]).endpoints, { write } = endpoint;
    endpoint.write = (...request) => arrive().then(() => write(...request));
    await assertRejects(() => sim.store.update(A, increment), OutcomeUnknownError);
    assertEquals([await sim.data(), sim.writesSince()], [{ n: 1 }, 1]);
  });

  it("is known to have failed when a rival took its version", async () => {
    await using sim = await seeded();
    const meanwhile = async () => {
      for (const n of [10, 20]) await sim.rival.save(A, { n });
    };
    sim.first.loseNextReply({ applied: false, meanwhile });
    await assertRejects(() => sim.store.save(A, { n: 1 }, { etag: sim.entry.etag }), ConflictError);
    sim.second.loseNextReply({ applied: false, meanwhile: () => sim.rival.save(A, { n: 30 }) });
    const { etag, data } = await sim.store.update(A, increment);
    assertEquals(data, { n: 31 });
    sim.third.loseNextReply({ applied: false, meanwhile });
    await assertRejects(() => sim.store.delete(A, { etag }), ConflictError);
  });

  it("is known to have failed when its version was long gone", async () => {
    await using sim = await seeded();
    await sim.store.save(A, { n: 1 });
    sim.first.loseNextReply();
    await assertRejects(() => sim.store.save(A, { n: 1 }, { etag: sim.entry.etag }), ConflictError);
  });

  it("does not take a rival's identical write for its own", async () => {
    await using sim = await seeded();
    sim.first.loseNextReply({ applied: false, meanwhile: () => sim.rival.update(A, increment) });
    await assertRejects(() => sim.store.update(A, increment), OutcomeUnknownError);
  });

  it("stays unknown when no member can be asked, or the second reply is lost too", async () => {
    await using sim = await seeded();
    sim.first.loseNextReply({ applied: false });
    sim.second.loseNextReply();
    await assertRejects(() => sim.store.update(A, increment), OutcomeUnknownError);
    sim.third.loseNextReply({ meanwhile: () => sim.cluster.members.forEach((member) => member.stop()) });
    await assertRejects(() => sim.store.update(A, increment), OutcomeUnknownError);
    assertEquals(sim.writesSince(), 2);
  });

  it("leaves a counter between what was acknowledged and what was tried", async () => {
    await using sim = await seeded();
    let applied = 0;
    for (let i = 0; i < 60; i++) {
      if (i % 4 < 2) sim.cluster.members[i % 3].loseNextReply({ applied: i % 4 === 0 });
      const known = await sim.store.update(A, increment).then(() => true, (error) => {
        assertEquals(error.code, "outcome_unknown");
        return false;
      });
      const { n } = (await sim.store.get(A, { consistency: "linearizable" })).data;
      assertEquals(n === applied + 1 || (!known && n === applied), true, `${applied} became ${n}`);
      applied = n;
    }
  });
});
