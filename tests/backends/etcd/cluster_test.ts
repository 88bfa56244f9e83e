import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { afterAll, beforeAll, it } from "@std/testing/bdd";
import { Etcd3 } from "etcd3";
import {
  ClusterError,
  NoGreaterRevisionError,
  openStore,
  OrderViolationError,
  type StoreOptions,
} from "../../../mod.ts";
import { locateId } from "../../../src/resource/id.ts";
import { type EtcdCluster, type EtcdMember, startEtcd, startProxy } from "../../../src/testing/mod.ts";
import { app, APPS, times } from "../../support/apps.ts";
import { describeWithEtcd } from "../../support/servers.ts";

type Counter = { n: number };

describeWithEtcd("a three-member etcd with one member cut off", () => {
  let cluster: EtcdCluster, behind: EtcdMember, leader: EtcdMember, minRevision: string;
  const open = (members: { endpoint: string }[], options: StoreOptions = {}) =>
    openStore<Counter>(`etcd://${members.map(({ endpoint }) => endpoint)}`, {
      consistency: "serializable",
      hedge: false, // On a busy machine, a hedge could answer before the stale member does.
      ...options,
    });

  beforeAll(async () => {
    cluster = await startEtcd({ members: 3 });
    leader = await cluster.leader();
    behind = cluster.members.find((member) => member !== leader)!;
    await using before = await open([behind]);
    await before.save(app("web"), { n: 1 });
    await behind.cutOff();
    await using after = await open([leader]);
    await after.save(app("web"), { n: 2 });
    minRevision = (await after.create(app("new"), { n: 1 })).revision;
  });
  afterAll(() => cluster.stop());

  it("goes back in time without the guard", async () => {
    const etcd = new Etcd3({ hosts: [behind.endpoint, leader.endpoint] });
    const read = () => etcd.get(locateId(app("web")).key).serializable(true).json() as Promise<{ Data: Counter }>;
    const seen: number[] = [];
    for (let i = 0; i < 100; i++) seen.push((await read()).Data.n);
    etcd.close();
    assert(seen.some((n, i) => n < seen[i - 1]));
  });

  it("gives no stale value, not-found, page or count under switch-endpoint", async () => {
    const reads: [(store: Awaited<ReturnType<typeof open>>) => Promise<number>, number][] = [
      [async (store) => (await store.get(app("web"), { minRevision })).data.n, 2],
      [async (store) => (await store.get(app("new"), { minRevision })).data.n, 1],
      [async (store) => (await store.query(APPS, { minRevision })).items.length, 2],
      [async (store) => (await store.query(APPS, { at: minRevision })).items.length, 2],
      [(store) => store.count(APPS, { minRevision }), 2],
    ];
    for (const [read, expected] of reads) {
      await using store = await open([behind, leader]);
      assertEquals([await read(store), await read(store)], [expected, expected]);
      assertEquals(store.counters, { violations: 1, switches: 1, retries: 0, reconnects: 0 });
    }
  });

  it("throws the typed errors under error, and when every endpoint lags", async () => {
    await using strict = await open([behind, leader], { onViolation: "error" });
    await assertRejects(() => strict.get(app("web"), { minRevision }), OrderViolationError, behind.endpoint);
    await using twin = await startProxy(behind.endpoint);
    await using stuck = await open([behind, twin]);
    await assertRejects(() => stuck.find(app("new"), { minRevision }), NoGreaterRevisionError);
  });

  it("finds the quorum elsewhere under linearize", async () => {
    await using store = await open([behind, leader], { onViolation: "linearize" });
    assertEquals((await store.get(app("web"), { minRevision })).data.n, 2);
  });

  it("recovers from 100 violations in a row, on the floor that its own writes raised", async () => {
    await using first = await startProxy(leader.endpoint);
    await using last = await startProxy(leader.endpoint);
    // A lost connection sends the store to the next endpoint in its ring, which is always the lagging member.
    await using twin = await startProxy(behind.endpoint);
    await using store = await open([first, behind, last, twin]);
    for (let n = 0; n < 100; n++) {
      await store.save(app("web"), { n: 100 + n });
      [first, last][n % 2].loseNextReply();
      assertEquals((await store.get(app("web"))).data.n, 100 + n);
    }
    assertEquals(store.counters.violations, 100);
  });

  it("raises no violation for concurrent replies that arrive out of order", async () => {
    await using store = await open([leader], { onViolation: "error", coalesce: false });
    await Promise.all(times(8, (n) => store.save(app(`large-${n}`), { n, padding: "x".repeat(500_000) } as Counter)));
    let overtaken = 0;
    await Promise.all(times(8, async (worker) => {
      for (let n = 0; n < 20; n++) {
        if (worker > 1) await store.save(app(`busy-${worker}`), { n });
        else if ((await store.query(APPS)).revision !== store.revision) overtaken++;
        if (worker > 1) await store.get(app(`busy-${worker}`));
      }
    }));
    assert(overtaken > 0, "no reply was overtaken, so nothing was tested");
    assertEquals(store.counters.violations, 0);
  });

  it("loses nothing to 20 concurrent updaters of one counter", async () => {
    const healthy = cluster.members.filter((member) => member !== behind);
    await Promise.all(times(20, async (n) => {
      await using store = await open([healthy[n % 2]], { timeoutMs: 60_000 });
      for (let i = 0; i < 10; i++) await store.update(app("counter"), ({ n }) => ({ n: n + 1 }), { initial: { n: 0 } });
    }));
    await using store = await open([leader]);
    assertEquals((await store.get(app("counter"), { consistency: "linearizable" })).data.n, 200);
  });

  it("answers a query larger than 4 MiB", async () => {
    await using store = await open([leader]);
    const big = store.keyspace<string>("big");
    await Promise.all(times(12, (n) => big.save(`${n}`, "x".repeat(900_000))));
    assertEquals((await big.query({})).items.map(({ data }) => data.length), times(12, () => 900_000));
  });

  it("shows the member's lag in status, without moving the floor", async () => {
    await using store = await open([behind, ...cluster.members.filter((member) => member !== behind)]);
    const [lagging, ...others] = await store.status();
    assert(lagging.lag! > 0 && !lagging.healthy, JSON.stringify(lagging));
    assertEquals([others.filter(({ healthy, leader }) => healthy && leader).length, store.revision], [1, "0"]);
  });

  it("lists each endpoint's error when all are down, and sends a write past a dead one", async () => {
    const dead = await Promise.all(times(2, () => startProxy(leader.endpoint)));
    await Promise.all(dead.map((proxy) => proxy.stop()));
    await using nowhere = await open(dead);
    for (const call of [() => nowhere.get(app("web")), () => nowhere.save(app("web"), { n: 0 })]) {
      const { errors, message } = await assertRejects(call, ClusterError);
      assertEquals(errors.map(({ endpoint }) => endpoint).sort(), dead.map(({ endpoint }) => endpoint).sort());
      assertStringIncludes(message, "ECONNREFUSED");
    }
    await using store = await open([...dead, leader]);
    assertEquals((await store.create(app("past-the-dead"), { n: 1 })).data, { n: 1 });
  });
});
