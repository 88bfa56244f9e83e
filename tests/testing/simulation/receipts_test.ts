import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FencedError, openStore, OutcomeUnknownError } from "../../../mod.ts";
import { SimulatedCluster } from "../../../src/testing/mod.ts";
import { app } from "../../support/apps.ts";

describe("a simulated cluster with receipts", () => {
  const increment = ({ n }: { n: number }) => ({ n: n + 1 });
  async function setUp(options = {}) {
    const cluster = new SimulatedCluster({ receipts: true, members: 1 });
    const store = await openStore<{ n: number }>(cluster.connect(), options);
    await store.create(app("web"), { n: 0 });
    return { cluster, member: cluster.members[0], store, [Symbol.asyncDispose]: () => store.close() };
  }

  for (const applied of [true, false]) {
    it(`gives the true result of a write that was ${applied ? "applied" : "dropped"}`, async () => {
      await using setup = await setUp();
      const { member, store } = setup;
      member.loseNextReply({ applied, meanwhile: () => store.save(app("other"), { n: 0 }) });
      const updated = await store.update(app("web"), increment);
      assertEquals([updated.data, await store.get(app("web"))], [{ n: 1 }, updated]);
      member.loseNextReply({ applied });
      assertEquals((await store.delete(app("web"))).data, { n: 1 });
    });
  }

  it("never applies a late copy", async () => {
    await using setup = await setUp();
    const { member, store } = setup, arrive = member.delayNextWrite();
    await store.save(app("web"), { n: 1 });
    await store.save(app("web"), { n: 2 });
    await arrive();
    assertEquals((await store.get(app("web"))).data, { n: 2 });
  });

  it("reports a fenced write whose refusal was lost", async () => {
    await using setup = await setUp();
    const { cluster, member, store } = setup, lock = await store.lock("leader", { ttl: 60 });
    member.loseNextReply({ applied: false, meanwhile: () => cluster.advance(61) });
    await assertRejects(() => lock.store.save(app("web"), { n: 1 }), FencedError);
    assertEquals((await store.get(app("web"))).data, { n: 0 });
  });

  it("cannot tell while no member answers", async () => {
    await using setup = await setUp({ timeoutMs: 200 });
    const { member, store } = setup;
    member.loseNextReply({ meanwhile: () => member.stop() });
    await assertRejects(() => store.update(app("web"), increment), OutcomeUnknownError);
  });
});
