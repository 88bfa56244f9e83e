import { assert, assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { CorruptError, FencedError, InvalidError, openStore, OutcomeUnknownError } from "../../mod.ts";
import { type ControllerOptions, type Reconciliation, runController } from "../../src/controller/mod.ts";
import { SimulatedCluster } from "../../src/testing/mod.ts";
import { times } from "../support/apps.ts";
import { until } from "../support/simulation.ts";

type Data = { n?: number; owner?: string };
const GROUP = "/planes/radius/local/resourceGroups/shop";
const APPS = { rootScope: GROUP, resourceType: "Shop/apps" }, PODS = { rootScope: GROUP, resourceType: "Shop/pods" };
const app = (name: string | number) => `${GROUP}/providers/Shop/apps/${name}`;
const pod = (name: string) => `${GROUP}/providers/Shop/pods/${name}`;
const OWNED = [{ query: PODS, ids: ({ data }: { data: Data }) => [data.owner] }];

/** A cluster, a user who has the last member to itself, and a way to start controllers that log their runs. */
async function stage() {
  const cluster = new SimulatedCluster();
  const user = await openStore<Data>(cluster.connect([cluster.members[2]]));
  const cleanups: (() => Promise<unknown>)[] = [];
  async function start(options: Partial<ControllerOptions<Data>> = {}, members = cluster.members.slice(0, 2)) {
    const store = await openStore<Data>(cluster.connect(members));
    const runs: string[] = [], errors: [unknown, string | undefined][] = [], stop = new AbortController();
    const done = runController(store, {
      query: APPS,
      signal: stop.signal,
      onError: (error, id) => errors.push([error, id]),
      ...options,
      reconcile(reconciliation) {
        const { id, entry } = reconciliation;
        runs.push(`${id.split("/").pop()}${entry ? entry.data.n ?? "" : " gone"}`);
        return options.reconcile?.(reconciliation);
      },
    });
    cleanups.push(() => (stop.abort(), done.catch(() => {}).then(() => store.close())));
    /** The runs since the last look, once the controller has nothing more to do. */
    const settled = (seconds = 0) => cluster.advance(seconds).then(() => runs.splice(0).sort());
    return { store, runs, errors, stop, done, settled };
  }
  const close = async () => void await Promise.all([...cleanups.map((one) => one()), user.close()]);
  return { cluster, user, start, [Symbol.asyncDispose]: close };
}

describe("a controller", () => {
  it("runs what exists, what changes and what goes, from one watch for each query", async () => {
    await using s = await stage();
    await s.user.save(app("a"), { n: 1 });
    const c = await s.start({ related: OWNED });
    assertEquals(await c.settled(), ["a1"]);
    await Promise.all([s.user.save(app("b"), { n: 1 }), s.user.delete(app("a"))]);
    assertEquals(await c.settled(), ["a gone", "b1"]);
    const methods = s.cluster.takeRequests().map(({ method }) => method).filter((method) => method !== "write");
    assertEquals(methods.sort(), ["range", "range", "watch", "watch"]);
  });

  it("runs an id once at a time however it is spelt, and once more for any number of changes meanwhile", async () => {
    await using s = await stage();
    const gate = Promise.withResolvers<void>();
    const c = await s.start({ concurrency: 3, related: OWNED, reconcile: () => gate.promise });
    await s.user.save(app("a"), { n: 0 });
    await until(() => c.runs.length > 0);
    for (let n = 1; n <= 5; n++) await s.user.save(app("a"), { n });
    await s.user.save(pod("x"), { owner: app("a").toUpperCase() + "/" });
    for (const name of "bcd") await s.user.save(app(name), {});
    assertEquals(await c.settled(), ["a0", "b", "c"]);
    gate.resolve();
    assertEquals(await c.settled(), ["a5", "d"]);
  });

  it("backs off an id that fails, holds up no other, and starts afresh after a success", async () => {
    await using s = await stage();
    let fails = true;
    const failure = new Error("no");
    const c = await s.start({
      backoff: { first: 100, longest: 400 },
      reconcile: ({ id }) => fails && id === app("bad") ? Promise.reject(failure) : undefined,
    });
    await Promise.all([s.user.save(app("bad"), {}), s.user.save(app("good"), {})]);
    assertEquals([await c.settled(), c.errors], [["bad", "good"], [[failure, app("bad")]]]);
    for (const seconds of [100, 200, 400, 400]) {
      assertEquals([await c.settled(seconds * 0.7), await c.settled(seconds * 0.3)], [[], ["bad"]]);
    }
    fails = false;
    await s.user.save(app("bad"), { n: 1 });
    assertEquals([await c.settled(1), await c.settled(1000)], [["bad1"], []]);
    fails = true;
    await s.user.save(app("bad"), { n: 2 });
    assertEquals([await c.settled(), await c.settled(100)], [["bad2"], ["bad2"]]);
  });

  it("does not spin on a run that writes its own entry and then fails", async () => {
    await using s = await stage();
    await s.user.save(app("a"), { n: 0 });
    const c = await s.start({
      backoff: { first: 100 },
      reconcile: ({ id, store }) =>
        store.update(id, ({ n }) => ({ n: n! + 1 })).then(() => Promise.reject(new Error())),
    });
    assert((await c.settled()).length < 5);
  });

  it("requeues when asked and resyncs, on the cluster's clock", async () => {
    await using s = await stage();
    await Promise.all([..."ab"].map((name) => s.user.save(app(name), {})));
    const c = await s.start({
      resync: 400,
      reconcile: ({ id }) => id === app("a") ? { requeueAfter: 250 } : undefined,
    });
    const runs = [await c.settled(), await c.settled(200), await c.settled(50), await c.settled(150)];
    assertEquals(runs, [["a", "b"], [], ["a"], ["a", "b"]]);
  });

  it("puts a change ahead of a long first listing", async () => {
    await using s = await stage();
    await Promise.all(times(200, (n) => s.user.save(app(n), {})));
    const c = await s.start({ reconcile: async () => void (c.runs.length === 1 && await s.user.save(app("new"), {})) });
    await until(() => c.runs.length === 201);
    assert(c.runs.indexOf("new") < 10);
  });

  it("runs both owners when a related entry changes hands, and caches both queries", async () => {
    await using s = await stage();
    await Promise.all([..."ab"].map((name) => s.user.save(app(name), {})));
    await s.user.save(pod("x"), { owner: app("a") });
    await s.user.save(pod("unowned"), {});
    let cache!: Reconciliation<Data>["cache"];
    const overlapping = { query: { rootScope: GROUP }, ids: () => undefined };
    const c = await s.start({ related: [...OWNED, overlapping], reconcile: (given) => void (cache = given.cache) });
    assertEquals(await c.settled(), ["a", "b"]);
    const moved = await s.user.save(pod("x"), { owner: app("b") });
    assertEquals([await c.settled(), c.errors], [["a", "b"], []]);

    assertEquals((await cache.query({ ...PODS, filters: [{ field: "owner", value: app("b") }] })).items, [moved]);
    assertEquals([await cache.get(pod("x")), await cache.count(), await cache.count(APPS)], [moved, 4, 2]);
    const ids = [];
    for (let page, token; !page || token; token = page.continue) {
      page = await cache.query({}, { limit: 1, continue: token });
      ids.push(...page.items.map(({ id }) => id));
    }
    assertEquals(ids, [app("a"), app("b"), pod("unowned"), pod("x")]);
  });

  it("reconciles what it missed over an outage and a compaction, deletions too, and nothing else", async () => {
    await using s = await stage();
    await Promise.all([..."abcd"].map((name) => s.user.save(app(name), {})));
    await s.user.save(pod("x"), { owner: app("d") });
    const c = await s.start({ related: OWNED });
    await c.settled();
    for (const member of s.cluster.members.slice(0, 2)) member.stop();
    await Promise.all([s.user.delete(app("a")), s.user.save(app("b"), { n: 1 }), s.user.delete(pod("x"))]);
    s.cluster.compact();
    await until(() => c.store.counters.retries > 28);
    s.cluster.members[1].heal();
    await until(() => c.runs.length === 3);
    assertEquals(await c.settled(), ["a gone", "b1", "d"]);
  });

  it("starts during an outage, and outlasts a lost reply", async () => {
    await using s = await stage();
    await s.user.save(app("a"), { n: 0 });
    s.cluster.members[0].stop();
    const c = await s.start({
      async reconcile({ id, entry, store }) {
        if (entry?.data.n === 0) await store.save(id, { n: 1 });
      },
    }, [s.cluster.members[0]]);
    await until(() => c.errors.length > 0);
    s.cluster.members[0].heal();
    s.cluster.members[0].loseNextReply({ applied: false });
    await until(() => c.runs.includes("a1"));
    assertInstanceOf(c.errors.at(-1)![0], OutcomeUnknownError);
  });

  it("reports a corrupt entry as a failure and not as gone, and a bad related id once", async () => {
    await using s = await stage();
    await s.user.save(app("a"), {});
    const c = await s.start({ related: OWNED, backoff: { first: 100 } });
    await c.settled();
    await s.cluster.corrupt(app("a"));
    await s.user.save(pod("x"), { owner: "no id" });
    assertEquals([await c.settled(), await c.settled(100)], [[], []]);
    assertEquals(c.errors.map(([error]) => (error as object).constructor), [CorruptError, InvalidError, CorruptError]);
  });

  it("on abort, waits for its runs while it keeps the lock, and then releases it", async () => {
    await using s = await stage();
    await Promise.all([..."ab"].map((name) => s.user.save(app(name), {})));
    const c = await s.start({
      lock: "apps",
      async reconcile({ id, store, cache, signal }) {
        await new Promise((resolve) => signal.addEventListener("abort", resolve));
        await store.save(id, { n: await cache.count() });
      },
    });
    await until(() => c.runs.length > 0);
    c.stop.abort();
    await c.done;
    assertEquals([c.runs, (await s.user.get(app("a"))).data, await s.user.locks(), c.errors], [
      ["a"],
      { n: 2 },
      [],
      [],
    ]);
  });

  it("works on one replica, and when that loses the lock aborts its runs and queues again", async () => {
    await using s = await stage();
    await Promise.all([..."ab"].map((name) => s.user.save(app(name), {})));
    const outcomes: unknown[] = [];
    const first = await s.start({
      lock: { name: "apps", holder: "first", ttl: 30 },
      async reconcile({ id, store, signal }) {
        if (outcomes.length > 0) return;
        await new Promise((resolve) => signal.addEventListener("abort", resolve));
        await store.delete(id).catch((error) => outcomes.push(error));
      },
    });
    await until(() => first.runs.length > 0);
    const second = await s.start({ lock: { name: "apps", holder: "second", ttl: 600 } });
    assertEquals(await second.settled(), []);
    await s.user.delete(app("b"));
    assertEquals(await second.settled(31), ["a", "b gone"]);
    assertInstanceOf(outcomes[0], FencedError);
    assertEquals((await s.user.locks()).map(({ holder, waiting }) => [holder, waiting]), [["second", ["first"]]]);
    second.stop.abort();
    assertEquals(await first.settled(), ["a", "a", "b gone"]);
  });

  it("resolves when its store is closed, and refuses bad options", async () => {
    await using s = await stage();
    const c = await s.start({ lock: "apps" });
    await c.settled();
    await c.store.close();
    await c.done;
    assertEquals(c.errors, []);
    const bad = [{ concurrency: 0 }, { resync: -1 }, { reSync: 5 }, { query: {} }, { lock: "" }, { related: [{}] }];
    for (const options of bad) {
      await assertRejects(
        () => runController(s.user, { query: APPS, reconcile() {}, ...options as object }),
        InvalidError,
      );
    }
  });
});
