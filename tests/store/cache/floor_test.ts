import { assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { A, ALL, simulate, until } from "../../support/simulation.ts";

it("a cache read raises the floor when its minRevision is just where the replica is", async () => {
  await using sim = await simulate();
  const cache = sim.store.cache(ALL);
  await cache.ready();
  const saved = await sim.rival.save(A, { n: 1 });
  await until(() => cache.revision === saved.revision);
  assertEquals(await cache.get(A, { minRevision: saved.revision }), saved);
  assertEquals(sim.store.revision, saved.revision);
});
