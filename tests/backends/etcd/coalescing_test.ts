import { assert, assertEquals, assertInstanceOf, assertRejects, assertStrictEquals } from "@std/assert";
import { afterAll, beforeAll, it } from "@std/testing/bdd";
import {
  AlreadyExistsError,
  ConflictError,
  NoGreaterRevisionError,
  NotFoundError,
  openStore,
  TooLargeError,
} from "../../../mod.ts";
import { type EtcdCluster, startEtcd, startProxy } from "../../../src/testing/mod.ts";
import { app, APPS, eventually, times } from "../../support/apps.ts";
import { describeWithEtcd } from "../../support/servers.ts";

const distinctRevisions = (entries: { revision: string }[]) => new Set(entries.map(({ revision }) => revision)).size;

describeWithEtcd("coalescing on etcd", () => {
  let cluster: EtcdCluster;
  beforeAll(async () => void (cluster = await startEtcd()));
  afterAll(() => cluster.stop());

  it("shares requests by default, and none when it is turned off", async () => {
    await using merged = await openStore(cluster.url);
    await using apart = await openStore(cluster.url, { coalesce: false });
    assert(distinctRevisions(await Promise.all(times(64, (n) => merged.save(app(n), {})))) <= 4);
    assertEquals(distinctRevisions(await Promise.all(times(64, (n) => apart.save(app(n), {})))), 64);
  });

  it("gives each caller its own result", async () => {
    await using store = await openStore(cluster.url, { maxValueBytes: 4_000_000, etcd: { prefix: "own/" } });
    const [a, b] = await Promise.all(["a", "b", "c", "d"].map((name) => store.save(app(name), { name })));
    const controller = new AbortController(), reason = new Error("no longer wanted");
    const calls = [
      store.save(app("a"), { name: "A" }, { etag: a.etag }),
      assertRejects(() => store.save(app("b"), {}, { revision: `${BigInt(b.revision) + 50n}` }), ConflictError),
      assertRejects(() => store.create(app("c"), {}), AlreadyExistsError),
      assertRejects(() => store.delete(app("missing")), NotFoundError),
      assertRejects(() => store.save(app("huge"), { text: "x".repeat(3_000_000) }), TooLargeError),
      assertRejects(() => store.save(app("aborted"), {}, controller)).then((error) =>
        assertStrictEquals(error, reason)
      ),
      assertRejects(() => store.get(app("b"), { minRevision: "999999" }), NoGreaterRevisionError),
      store.get(app("b")).then((entry) => assertEquals(entry, b)),
      store.delete(app("d")).then(({ data }) => assertEquals(data, { name: "d" })),
      store.create(app("e"), { name: "e" }),
    ];
    controller.abort(reason);
    await Promise.all(calls);
    assertEquals((await store.query(APPS)).items.map(({ data }) => data.name), ["A", "b", "c", "e"]);
  });

  it("lets transactions share requests, and runs again only the one whose read has changed", async () => {
    await using store = await openStore<{ n: number }>(`${cluster.url}?prefix=pairs/`);
    await Promise.all(times(64, (n) => store.save(app(n), { n: 0 })));
    const haveRead = Promise.withResolvers<void>(), mayCommit = Promise.withResolvers<void>();
    let runs = 0;
    const committed = Promise.all(times(32, (n) =>
      store.transact(async (tx) => {
        const { data } = await tx.get(app(n + 32));
        await tx.update(app(n), () => ({ n: data.n + 1 }));
        if (++runs === 32) haveRead.resolve();
        await mayCommit.promise;
      })));
    await haveRead.promise;
    await store.save(app(40), { n: 10 });
    mayCommit.resolve();
    assert(distinctRevisions(await committed) <= 6);
    const written = await Promise.all(times(32, async (n) => (await store.get(app(n))).data.n));
    assertEquals([runs, written], [33, times(32, (n) => n === 8 ? 11 : 1)]);
  });

  it("keeps a transaction apart from a write to a key that it has read", async () => {
    await using store = await openStore<{ on: boolean }>(`${cluster.url}?prefix=skew/`);
    await Promise.all(times(16, (n) => store.save(app(n), { on: true })));
    await Promise.all(times(16, (n) =>
      store.transact(async (tx) => {
        if ((await tx.get(app(n ^ 1))).data.on) await tx.save(app(n), { on: false });
      })));
    assertEquals(await store.count({ ...APPS, filters: [{ field: "on", value: true }] }), 8);
  });

  it("gives writes to one key a revision each, and one of several conditional ones the win", async () => {
    await using store = await openStore(cluster.url);
    assertEquals(distinctRevisions(await Promise.all(times(200, (n) => store.save(app("hot"), { n })))), 200);
    const { etag } = await store.get(app("hot"));
    const outcomes = await Promise.allSettled(times(10, (n) => store.save(app("hot"), { n }, { etag })));
    assertEquals(outcomes.filter(({ status }) => status === "fulfilled").length, 1);
    for (const outcome of outcomes) if (outcome.status === "rejected") assertInstanceOf(outcome.reason, ConflictError);
  });

  it("never lets a linearizable read join a request that left before it began", async () => {
    await using proxy = await startProxy(cluster.endpoints[0]);
    await using reader = await openStore(`etcd://${proxy.endpoint}`);
    await using writer = await openStore(cluster.url);
    await reader.save(app("fresh"), { n: 1 });
    proxy.delayReplies(Infinity);
    const early = reader.get(app("fresh"));
    for (let i = 0; i < 5; i++) await writer.get(app("fresh"));
    await writer.save(app("fresh"), { n: 2 });
    const late = reader.get(app("fresh"));
    proxy.heal();
    assertEquals([(await early).data, (await late).data], [{ n: 1 }, { n: 2 }]);
  });

  it("works within lowered server limits", async () => {
    await using strict = await startEtcd({ flags: ["--max-txn-ops=5", "--max-request-bytes=20000"] });
    await using store = await openStore(strict.url);
    await Promise.all(times(200, (n) => store.create(app(n), { even: n % 2 === 0, text: "x".repeat(n * 50) })));
    const sizes = await Promise.all(times(200, async (n) => `${(await store.get(app(n))).data.text}`.length));
    assertEquals(sizes, times(200, (n) => n * 50));
    await assertRejects(() => store.save(app("large"), { text: "x".repeat(30_000) }), TooLargeError);
    assertEquals((await store.deleteAll({ ...APPS, filters: [{ field: "even", value: true }] })).count, 100);
  });

  it("runs a transaction again that read more entries than one request can compare, and lost one", async () => {
    await using store = await openStore(`${cluster.url}?prefix=wide/`);
    await Promise.all(times(200, (n) => store.create(app(n), {})));
    let runs = 0;
    const { result } = await store.transact(async (tx) => {
      const [first] = (await tx.query(APPS)).items;
      if (++runs === 1) await store.delete(first.id);
      return await tx.update(first.id, () => ({ taken: true }));
    });
    assertEquals([runs, await store.get(result.id)], [2, result]);
  });

  it("does not hold a write behind those to a hot key", async () => {
    await using store = await openStore(cluster.url);
    const hot = times(300, (n) => store.save(app("hot"), { n }));
    assertEquals((await store.save(app("cold"), {})).revision, (await Promise.all(hot))[0].revision);
  });

  it("serves a thousand watches over one connection, and closes it", async () => {
    await using proxy = await startProxy(cluster.endpoints[0]);
    const store = await openStore(`etcd://${proxy.endpoint}?prefix=watches/`);
    const after = (await store.query(APPS)).revision;
    const heard = times(1000, async (n) => {
      for await (const event of store.watch(app(n), { after })) if (event.type === "added") return event.entry.data.n;
    });
    await Promise.all(times(1000, (n) => store.save(app(n), { n })));
    assertEquals([await Promise.all(heard), proxy.connections], [times(1000, (n) => n), 1]);
    await store.close();
    await eventually(() => proxy.open === 0);
  });
});
