import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { type BackendEndpoint, ClusterError } from "../../../mod.ts";
import type { Attempt } from "../../../ordering/mod.ts";
import { A, ALL, simulate, until } from "../../support/simulation.ts";

/** A watch that is waiting on the first member, and the cluster id that each member gives. */
async function watching() {
  const sim = await simulate();
  const clusterIds = ["old", "old", "old"];
  sim.cluster.connect().endpoints.forEach((endpoint: BackendEndpoint, i) => {
    for (const method of ["range", "watch"] as const) {
      const original = endpoint[method] as (request: unknown, attempt: Attempt) => Promise<unknown>;
      const identified = async (request: unknown, attempt: Attempt) => {
        attempt.identify(clusterIds[i]);
        return await original(request, attempt);
      };
      Object.assign(endpoint, { [method]: identified });
    }
  });
  const next = sim.store.watch(ALL, { after: (await sim.store.query(ALL)).revision }).next();
  await until(() => sim.served().includes("watch member-1"));
  return { ...sim, clusterIds, next };
}

describe("a running watch", () => {
  it("says so when every endpoint now belongs to another cluster", async () => {
    await using sim = await watching();
    sim.clusterIds.fill("new");
    sim.first.failWatches();
    await assertRejects(() => sim.next, ClusterError, "belongs to another cluster");
  });

  it("waits while an endpoint that is down may still be its own cluster's", async () => {
    await using sim = await watching();
    sim.clusterIds.fill("new", 1);
    sim.first.stop();
    await until(() => sim.store.counters.retries > 21);
    sim.first.heal();
    const saved = await sim.store.save(A, { n: 1 });
    assertEquals((await sim.next).value.entry, saved);
  });
});
