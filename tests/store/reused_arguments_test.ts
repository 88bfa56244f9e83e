import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { InvalidError, openStore } from "../../mod.ts";

describe("a caller that changes its arguments after the call", () => {
  it("does not change what an update writes", async () => {
    await using store = await openStore("memory:");
    const counters = store.keyspace<{ n: number }>("counters");
    const options = { initial: { n: 0 }, ttl: 0 };
    const updating = counters.update("a", (data) => data, options);
    options.initial.n = 7;
    options.ttl = 60;
    assertEquals((await updating).data, { n: 0 });
    await counters.update("a", (data, { ttl }) => (assertEquals(ttl, undefined), data));
  });

  it("does not change what a watch follows", async () => {
    await using store = await openStore("memory:");
    const pods = store.keyspace<number>("pods");
    await Promise.all([pods.save("a/x", 1), pods.save("b/x", 2)]);
    const query = { prefix: "a" }, options = { after: "0", filter: () => true };
    const watch = pods.watch(query, options);
    query.prefix = "b";
    options.after = "nonsense";
    options.filter = () => false;
    assertEquals((await watch.next()).value.entry.id, "a/x");
  });

  it("still hears of a watch's bad arguments from next", async () => {
    await using store = await openStore("memory:");
    const watch = store.watch({ rootScope: "nonsense" });
    await assertRejects(() => watch.next(), InvalidError);
  });
});

it("an update refuses a label of null, and does not take it for one that was left out", async () => {
  await using store = await openStore("memory:");
  const options = { initial: {}, apiVersion: null as never };
  await assertRejects(() => store.update("/planes/radius/local", (data) => data, options), InvalidError);
});
