import { assertEquals, assertRejects } from "@std/assert";
import { beforeAll, it } from "@std/testing/bdd";
import { ClusterError } from "../../../../mod.ts";
import { eventually, times } from "../../../support/apps.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { makeEveryCall, newGroup, sharedCluster, startFollowing } from "../support.ts";

const SERIALIZABLE = { consistency: "serializable" } as const;

describeWithEtcd("a learner", () => {
  const cluster = sharedCluster(false), { query, id } = newGroup();
  let voter: string, learner: string;

  beforeAll(async () => {
    [voter] = cluster.etcd.endpoints;
    learner = (await cluster.etcd.addMember({ learner: true })).endpoint;
    await using writer = await cluster.open(voter);
    await Promise.all(times(300, (n) => writer.save(id(n), { n })));
    await using reader = await cluster.open(learner);
    await eventually(async () => (await reader.status())[0].revision === writer.revision);
  });

  for (const coalesce of [true, false]) {
    it(`answers many serializable gets at once, with coalesce ${coalesce}`, async () => {
      await using store = await cluster.open(learner, { ...SERIALIZABLE, coalesce });
      for (let round = 0; round < 2; round++) {
        const entries = await Promise.all(times(301, (n) => store.find(id(n))));
        assertEquals(entries.map((entry) => entry?.data.n), [...times(300, (n) => n), undefined]);
      }
      assertEquals(store.counters.retries, 0);
    });
  }

  it("answers serializable queries, counts and scans", async () => {
    await using store = await cluster.open(learner, SERIALIZABLE);
    const oneType = { rootScope: "/planes/radius/local", scopeRecursive: true, resourceType: "Shop/items" };
    const first = await store.query(query, { limit: 100 });
    const rest = await store.query(query, { continue: first.continue });
    assertEquals([first.items.length, rest.items.length], [100, 200]);
    assertEquals(await Promise.all([store.count(query), store.count(oneType)]), [300, 300]);
    assertEquals((await Array.fromAsync(store.scan(oneType))).length, 300);
    assertEquals(store.counters.retries, 0);
  });

  it("refuses the other calls, and says why", async () => {
    const calls = [
      (store) => store.get(id(0)),
      (store) => store.save(id(0), {}),
      (store) => store.watch(query, { after: "1" }).next(),
    ];
    // A store for each, since one call's refusal closes the connection, and that would be another's last error.
    await Promise.all(calls.map(async (call) => {
      await using store = await cluster.open(learner);
      await assertRejects(() => call(store), ClusterError, "not supported for learner");
    }));
  });

  it("leaves the other calls to a voter that comes after it", async () => {
    await using store = await cluster.open([learner, voter], SERIALIZABLE);
    await using watching = await cluster.open([learner, voter], SERIALIZABLE);
    await store.get(id(0));
    await Promise.all([startFollowing(watching), makeEveryCall(store)]);
  });
});
