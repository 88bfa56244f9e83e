import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  type BackendEndpoint,
  ClusterError,
  ConflictError,
  InvalidError,
  OutcomeUnknownError,
  UnsupportedError,
} from "../../../mod.ts";
import { sleep } from "../../support/apps.ts";
import { A, ALL, B, id, increment, simulate } from "../../support/simulation.ts";

describe("a transaction on the simulated cluster", () => {
  it("refuses to count at another revision", async () => {
    await using sim = await simulate();
    await assertRejects(() => sim.store.transact((tx) => tx.count(ALL, { at: "1" } as never)), InvalidError);
  });

  it("sends nothing until its function returns, and nothing at all if it only reads", async () => {
    await using sim = await simulate();
    const { revision } = await sim.rival.save(A, { n: 0 });
    sim.served();
    assertEquals(await sim.store.transact(async (tx) => (await tx.get(A)).data.n), { result: 0, revision });
    await sim.store.transact(async (tx) => {
      await tx.update(A, increment);
      await tx.save(B, { n: 0 });
      assertEquals(sim.served(), ["range member-1", "range member-1"]);
    });
    assertEquals(sim.served(), ["commit member-1"]);
  });

  it("reads through the quorum unless told otherwise, and never below the floor", async () => {
    await using sim = await simulate();
    sim.first.lag();
    const saved = await sim.rival.save(A, { n: 0 });
    assertEquals((await sim.store.transact((tx) => tx.get(A))).result, saved);
    assertEquals((await sim.store.transact((tx) => tx.get(A), { consistency: "serializable" })).result, saved);
    assertEquals(sim.store.counters.violations, 1);
  });

  it("runs again if its snapshot is compacted, even if the function swallows that", async () => {
    await using sim = await simulate();
    let runs = 0;
    const { result } = await sim.store.transact(async (tx) => {
      await tx.find(A);
      if (++runs === 1) sim.cluster.compact((await sim.rival.save(B, { n: 1 })).revision);
      return (await tx.find(B).catch(() => undefined))?.data;
    });
    assertEquals([result, runs], [{ n: 1 }, 2]);
  });

  it("refuses to page through its own writes where the backend has an order of its own", async () => {
    await using sim = await simulate();
    const [endpoint] = sim.cluster.connect().endpoints, { range } = endpoint;
    const positioned: BackendEndpoint["range"] = async (request, attempt) => {
      assertEquals(request.after, undefined, "a key is no position");
      const reply = await range(request, attempt);
      return { ...reply, records: reply.records.map((record) => ({ ...record, position: "opaque" })) };
    };
    Object.assign(endpoint, { range: positioned });
    const secondPage = () =>
      sim.store.transact(async (tx) => {
        for (const own of [A, B]) await tx.save(own, { n: 0 });
        return (await tx.query(ALL, { continue: (await tx.query(ALL, { limit: 1 })).continue })).items[0].id;
      });
    assertEquals((await secondPage()).result, B);
    await assertRejects(secondPage, UnsupportedError, "key order");
  });

  it("gives up after a lost race, and does not commit, when no answer could come in time", async () => {
    await using sim = await simulate({ timeoutMs: 1000 });
    const nearlyDue = sleep(960);
    let runs = 0;
    const slow = sim.store.transact(async (tx) => {
      await tx.find(A);
      await (++runs === 1 ? sim.rival.save(A, { n: 0 }) : nearlyDue);
      await tx.save(B, { n: 0 });
    });
    await assertRejects(() => slow);
    assertEquals(await sim.rival.find(B), undefined);
  });

  it("depends only on the keys up to the end of a page", async () => {
    await using sim = await simulate();
    for (const name of "abc") await sim.rival.save(id(name), { n: 0 });
    let runs = 0;
    await sim.store.transact(async (tx) => {
      const { items: [first] } = await tx.query(ALL, { limit: 1 });
      await sim.rival.save(id(`z${++runs}`), { n: 0 });
      await tx.delete(first.id);
    });
    assertEquals([runs, await sim.store.find(A)], [1, undefined]);
  });

  it("is not run again when its reply is lost and there is no receipt", async () => {
    await using sim = await simulate();
    await sim.rival.save(A, { n: 0 });
    sim.first.loseNextReply();
    await assertRejects(() => sim.store.transact((tx) => tx.update(A, increment)), OutcomeUnknownError);
    assertEquals((await sim.rival.get(A)).data, { n: 1 });
  });

  it("ends at its deadline or its signal, having written nothing", async () => {
    await using sim = await simulate({ timeoutMs: 2000 });
    await sim.rival.save(A, { n: 0 });
    await assertRejects(
      () =>
        sim.store.transact(async (tx) => {
          await tx.save(B, (await tx.get(A)).data);
          await sim.rival.update(A, increment);
        }),
      ConflictError,
      "kept changing",
    );
    await assertRejects(
      () => sim.store.transact((tx) => tx.save(B, { n: 0 }).then(() => new Promise(() => {}))),
      ClusterError,
    );
    const controller = new AbortController();
    await assertRejects(
      () => sim.store.transact((tx) => tx.save(B, { n: 0 }).then(() => controller.abort(new RangeError())), controller),
      RangeError,
    );
    await assertRejects(() => sim.store.transact("run" as never), InvalidError);
    assertEquals(await sim.store.find(B), undefined);
  });
});
