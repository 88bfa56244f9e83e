import { assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { type BackendEndpoint, bytesCodec, ClusterError, CorruptError } from "../../../mod.ts";
import { sleep } from "../../support/apps.ts";
import { A, increment, simulate } from "../../support/simulation.ts";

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

  it("is not sent when its turn comes too late for an answer", async () => {
    await using sim = await simulate({ timeoutMs: 2000, attemptTimeoutMs: 2000 });
    await sim.rival.save(A, { n: 0 });
    const [endpoint] = sim.cluster.connect().endpoints, { write } = endpoint;
    const nearlyDue = sleep(1920);
    let writes = 0;
    // The first answer comes just before the deadline, and any other after it.
    const slow: BackendEndpoint["write"] = async (...request) => {
      const reply = await write(...request);
      await (writes++ === 0 ? nearlyDue : sleep(200));
      return reply;
    };
    Object.assign(endpoint, { write: slow });
    const [, queued] = await Promise.allSettled([sim.store.update(A, increment), sim.store.update(A, increment)]);
    assertInstanceOf((queued as PromiseRejectedResult).reason, ClusterError);
    assertEquals((await sim.rival.get(A)).data, { n: 1 });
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
