import { assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { type BackendEndpoint, FencedError, OutcomeUnknownError, TooLargeError } from "../../../mod.ts";
import { ALL, id, simulate } from "../../support/simulation.ts";

it("a deleteAll that close stops half-way says that some entries went", async () => {
  await using sim = await simulate();
  await Promise.all(["a", "b"].map((name) => sim.rival.save(id(name), { n: 1 })));
  const [endpoint] = sim.cluster.connect().endpoints;
  const original = endpoint.deleteMany!;
  const deleteMany: BackendEndpoint["deleteMany"] = (target, attempt) => {
    if ((target as unknown[]).length > 1) throw new TooLargeError("too many keys");
    return original(target, attempt).finally(() => void sim.store.close());
  };
  Object.assign(endpoint, { deleteMany });
  const ones = { ...ALL, filters: [{ field: "n", value: 1 }] };
  await assertRejects(() => sim.store.deleteAll(ones), OutcomeUnknownError, "after 1 entries");
  assertEquals(await sim.rival.count(ALL), 1);
});

it("a deleteAll whose lock is lost half-way says that some entries went", async () => {
  await using sim = await simulate();
  await Promise.all(["a", "b"].map((name) => sim.rival.save(id(name), { n: 1 })));
  const lock = await sim.store.lock("leader");
  const [endpoint] = sim.cluster.connect().endpoints;
  const original = endpoint.fenced!;
  const fenced: BackendEndpoint["fenced"] = (keys) => ({
    ...original(keys),
    deleteMany(target, attempt) {
      if ((target as unknown[]).length > 1) throw new TooLargeError("too many keys");
      return original(keys).deleteMany!(target, attempt).finally(() => lock.release());
    },
  });
  Object.assign(endpoint, { fenced });
  const ones = { ...ALL, filters: [{ field: "n", value: 1 }] };
  await assertRejects(() => lock.store.deleteAll(ones), FencedError, "after 1 entries");
  assertEquals(await sim.rival.count(ALL), 1);
});
