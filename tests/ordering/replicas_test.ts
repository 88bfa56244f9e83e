import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { ClusterError, EndpointError, type GuardOptions, OrderingGuard } from "../../ordering/mod.ts";

const FIRST = [{ id: "first", after: "0" }];

/** Two replicas and then their primary, all at revision 10. */
function setUp(options: GuardOptions = {}) {
  const [a, b, primary] = ["a", "b", "primary"].map((name) => ({
    name,
    replicationRole: name === "primary" ? "primary" : "replica",
    revision: 10,
    epochs: FIRST,
  }));
  const guard = new OrderingGuard([a, b, primary], { consistency: "serializable", timeoutMs: 100, ...options });
  const asked: string[] = [];
  const answer = async (host, attempt) => {
    asked.push(host.name);
    if (attempt.consistency === "linearizable" && host.replicationRole !== "primary") {
      throw new EndpointError("is a replica", { notApplied: true });
    }
    attempt.identify("cluster", { revision: `${host.revision}`, epochs: host.epochs });
    return await { revision: `${host.revision}` };
  };
  return { guard, a, b, primary, asked, answer };
}

describe("the guard over a primary and its replicas", () => {
  it("keeps writes on the primary and serializable reads on the first host", async () => {
    const { guard, asked, answer } = setUp();
    await guard.write(answer);
    assertEquals(asked.splice(0), ["a", "b", "primary"]);
    await guard.read(answer);
    await guard.write(answer);
    await guard.read(answer, { consistency: "linearizable" });
    await guard.read(answer);
    assertEquals(asked, ["a", "primary", "primary", "a"]);
  });

  it("linearizes a stale read on the primary, and stays on the replica", async () => {
    const { guard, primary, asked, answer } = setUp({ onViolation: "linearize" });
    primary.revision = 11;
    await guard.write(answer);
    asked.length = 0;
    assertEquals(await guard.read(answer), { revision: "11" });
    assertEquals([asked, guard.endpoint.name], [["a", "primary"], "a"]);
  });

  it("goes back to the first host some time after it was stale", async () => {
    const { guard, a, primary, asked, answer } = setUp();
    primary.revision = 11;
    await guard.write(answer);
    await guard.read(answer);
    a.revision = 11;
    await guard.read(answer);
    assertEquals(asked.at(-1), "primary");
    await new Promise((resolve) => setTimeout(resolve, 1050));
    await guard.read(answer);
    assertEquals(asked.at(-1), "a");
  });

  for (const [forkedAt, isLost] of [[10, false], [9, true]]) {
    it(`${isLost ? "refuses" : "follows"} a history that forked at ${forkedAt} and has passed the floor of 10`, async () => {
      const { guard, a, b, primary, answer } = setUp();
      await guard.read(answer);
      const epochs = [...FIRST, { id: "second", after: `${forkedAt}` }];
      for (const host of [a, b, primary]) Object.assign(host, { revision: 20, epochs });
      if (isLost) {
        const { errors } = await assertRejects(() => guard.read(answer), ClusterError, "resetFloor");
        assert(errors.every(({ error }) => error.hasOtherHistory));
        guard.resetFloor();
      }
      assertEquals(await guard.read(answer), { revision: "20" });
    });
  }

  it("reads an old revision from a host that only lags, but not from one on an abandoned branch", async () => {
    const { guard, a, b, primary, asked, answer } = setUp();
    Object.assign(primary, { revision: 20, epochs: [...FIRST, { id: "second", after: "10" }] });
    await guard.write(answer);
    a.revision = 12;
    await guard.read(answer, { at: "10" });
    assertEquals(asked.slice(-2), [a.name, b.name]);
  });
});
