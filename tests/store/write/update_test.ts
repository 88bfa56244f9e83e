import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { bytesCodec, CorruptError } from "../../../mod.ts";
import { A, simulate } from "../../support/simulation.ts";

describe("update", () => {
  it("does not write back a number that was rounded in its hint", async () => {
    await using sim = await simulate();
    const raw = sim.store.keyspace("data", { codec: bytesCodec }), json = sim.store.keyspace<object>("data");
    for (const literal of ["9007199254740993", "-123456789012345678901234567890", "0.12345678901234567890"]) {
      const stored = await raw.save("a", new TextEncoder().encode(`{"big":${literal}}`));
      const hint = await json.get("a");
      await assertRejects(() => json.update("a", (data) => ({ ...data, n: 1 }), { hint }), CorruptError);
      assertEquals(await raw.get("a"), stored);
    }
    const hint = await json.save("a", { exact: 2 ** 53 });
    assertEquals((await json.update("a", (data) => ({ ...data, n: 1 }), { hint })).data, { exact: 2 ** 53, n: 1 });
  });

  it("shows the updater the TTL that it assigned", async () => {
    await using sim = await simulate();
    await sim.store.save(A, { n: 0 }, { ttl: 10 });
    await sim.store.update(A, (data, meta) => {
      meta.ttl! += 5;
      meta.ttl! *= 2;
      return data;
    });
    assertEquals((await sim.store.update(A, (_, { ttl }) => ({ n: ttl! }))).data, { n: 30 });
  });
});
