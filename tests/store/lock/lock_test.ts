import { assert, assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { ClosedError, ClusterError, FencedError, InvalidError, openStore } from "../../../mod.ts";
import { sleep } from "../../support/apps.ts";
import { A, increment, simulate, until } from "../../support/simulation.ts";

const waiting = async ({ rival }: Awaited<ReturnType<typeof simulate>>) => (await rival.locks())[0]?.waiting.length;

describe("a lock on a failing cluster", () => {
  it("passes on when its holder's key expires, and the server refuses the deposed holder", async () => {
    await using sim = await simulate();
    // Without the cluster's clock it is as good as frozen, and tries no renewal.
    await using frozen = await openStore({ ...sim.cluster.connect(), clock: undefined });
    const old = await frozen.lock("leader", { holder: "old" });
    sim.first.lag();
    await sim.cluster.advance(16);
    const successor = await sim.rival.lock("leader", { holder: "new" });
    const saved = await successor.store.create(A, { n: 0 });
    assert(!old.signal.aborted, "its watch is on a member that lags");
    await assertRejects(() => old.store.delete(A), FencedError);
    assert(old.signal.aborted);
    await old.release();
    assertEquals([await sim.rival.get(A), await sim.rival.lockHolder("leader")], [saved, "new"]);
  });

  it("renews itself as simulated time passes in steps", async () => {
    await using sim = await simulate();
    const lock = await sim.store.lock("leader", { holder: "me" });
    for (let step = 0; step < 10; step++) await sim.cluster.advance(10);
    assertEquals([lock.signal.aborted, await sim.rival.lockHolder("leader")], [false, "me"]);
  });

  it("gives up a release after its TTL, long before the time limit", async () => {
    await using sim = await simulate({ timeoutMs: 3_600_000 });
    const lock = await sim.store.lock("leader", { ttl: 0.5 });
    for (const member of sim.cluster.members) member.hang();
    await lock.release();
    assert(lock.signal.aborted);
  });

  it("refuses a write that was delayed until after it was released", async () => {
    await using sim = await simulate();
    const lock = await sim.store.lock("leader");
    const deliver = sim.first.delayNextWrite();
    await assertRejects(() => lock.store.save(A, { n: 1 }));
    await lock.release();
    await deliver();
    assertEquals(await sim.rival.find(A), undefined);
  });

  it("fences the write that is sent again after a lost request", async () => {
    await using sim = await simulate();
    await sim.rival.save(A, { n: 0 });
    const lock = await sim.store.lock("leader");
    sim.first.lag();
    sim.first.loseNextReply({ applied: false, meanwhile: () => sim.cluster.advance(16) });
    await assertRejects(() => lock.store.update(A, increment));
    assertEquals((await sim.rival.get(A)).data, { n: 0 });
  });

  it("renews itself through a failover, and keeps its token", async () => {
    await using sim = await simulate();
    const lock = await sim.store.lock("leader", { ttl: 3 });
    sim.first.stop();
    for (let renewals = 0; renewals < 2; renewals++) {
      await sim.cluster.advance(2);
      const before = sim.cluster.revision;
      await until(() => sim.cluster.revision !== before);
    }
    await lock.store.save(A, { n: 0 });
    assertEquals((await sim.rival.locks()).map(({ token }) => token), [lock.token]);
  });

  it("is not cut short by a renewal that arrives after a later one", async () => {
    await using sim = await simulate();
    const lock = await sim.store.lock("leader", { ttl: 3 });
    const deliver = sim.first.delayNextWrite();
    await until(() => sim.cluster.revision !== lock.token);
    const renewed = sim.cluster.revision;
    await deliver();
    assertEquals(sim.cluster.revision, renewed, "on etcd, it would have put the key back on an older lease");
  });

  it("goes on renewing after a renewal whose reply was lost", async () => {
    await using sim = await simulate();
    const lock = await sim.store.lock("leader", { ttl: 3 });
    sim.first.loseNextReply({ applied: true });
    await until(() => Number(sim.cluster.revision) >= Number(lock.token) + 2);
    await lock.store.save(A, { n: 0 });
  });

  it("aborts its signal by its own clock when it cannot be renewed, even if no timer has run", async () => {
    await using sim = await simulate();
    const silent = await sim.store.lock("silent", { ttl: 0.5 });
    for (const member of sim.cluster.members) member.hang();
    const reason = await new Promise((resolve) =>
      silent.signal.addEventListener("abort", () => resolve(silent.signal.reason))
    );
    assertInstanceOf(reason, FencedError);
    for (const member of sim.cluster.members) member.heal();

    const frozen = await sim.store.lock("frozen", { ttl: 0.5 });
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
    assert(frozen.signal.aborted);
    await assertRejects(() => frozen.store.save(A, { n: 0 }), FencedError, "renewed in time");
  });

  for (const applied of [true, false]) {
    it(`is taken and released once when a reply is lost (applied: ${applied})`, async () => {
      await using sim = await simulate();
      sim.first.loseNextReply({ applied });
      const lock = await sim.store.lock("leader", { holder: "me" });
      assertEquals(await sim.rival.locks(), [{ name: "leader", holder: "me", token: lock.token, waiting: [] }]);
      sim.second.loseNextReply({ applied });
      await lock.release();
      assertEquals(await sim.rival.locks(), []);
    });
  }

  it("leaves nothing behind when the wait is aborted while its first write is under way", async () => {
    await using sim = await simulate();
    const controller = new AbortController();
    const locking = sim.store.lock("leader", controller);
    controller.abort(new RangeError());
    await assertRejects(() => locking, RangeError);
    assertEquals(await sim.rival.locks(), []);
  });

  it("is waited for by a watch, through an outage, a compaction and the loss of the waiter's place", async () => {
    await using sim = await simulate();
    const held = await sim.rival.lock("leader", { ttl: 600 });
    const next = sim.store.lock("leader");
    await until(() => waiting(sim));
    await sleep(50);
    sim.served();
    await sleep(200);
    assertEquals(sim.served(), []);

    for (const member of sim.cluster.members) member.stop();
    await sim.cluster.advance(20);
    sim.cluster.compact();
    await until(() => sim.store.counters.retries > 21);
    for (const member of sim.cluster.members) member.heal();
    await held.release();
    assertEquals(await sim.rival.lockHolder("leader") !== held.holder, true);
    assertEquals((await next).holder, await sim.rival.lockHolder("leader"));
  });

  it("ends a wait when the store closes, and a hold when the floor is reset", async () => {
    await using sim = await simulate();
    const held = await sim.rival.lock("leader");
    const next = assertRejects(() => sim.store.lock("leader"), ClosedError);
    await until(() => waiting(sim));
    await sim.store.close();
    await next;
    assertEquals(await waiting(sim), 0);
    sim.rival.resetFloor();
    assert(held.signal.aborted);
  });

  it("fails if no member is there at first, and refuses bad arguments", async () => {
    await using sim = await simulate();
    for (
      const [name, options] of [["", {}], ["a\n", {}], [7, {}], ["a", { ttl: 0 }], ["a", { ttl: "5" }], ["a", {
        holder: "",
      }]]
    ) {
      await assertRejects(() => sim.store.lock(name as string, options as object), InvalidError);
    }
    assertEquals(sim.served(), []);
    for (const member of sim.cluster.members) member.stop();
    await assertRejects(() => sim.store.lock("leader"), ClusterError);
  });
});
