import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { CompactedError } from "../../../mod.ts";
import { A, ALL, simulate, until } from "../../support/simulation.ts";

describe("a watch that ends during its transform", () => {
  it("does not put a revision from before resetFloor back into the floor", async () => {
    await using sim = await simulate();
    await sim.store.save(A, { n: 0 });
    const watch = sim.store.watch(ALL, { transform: (entry) => (sim.store.resetFloor(), entry) });
    await assertRejects(() => watch.next(), CompactedError);
    assertEquals(sim.store.revision, "0");
  });

  it("does not wait for it, on abort or on close", async () => {
    await using sim = await simulate();
    await sim.store.save(A, { n: 0 });
    let stuck = 0;
    const transform = () => (stuck++, new Promise<never>(() => {}));
    const stop = new AbortController();
    const aborted = sim.store.watch(ALL, { transform, signal: stop.signal }).next();
    const closed = sim.store.watch(ALL, { transform }).next();
    await until(() => stuck === 2);
    stop.abort(new RangeError("enough"));
    await assertRejects(() => aborted, RangeError, "enough");
    await sim.store.close();
    assertEquals((await closed).done, true);
  });
});
