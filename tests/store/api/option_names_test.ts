import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { InvalidError, MemoryBackend, openStore } from "../../../mod.ts";
import { OrderingGuard } from "../../../ordering/mod.ts";
import { SimulatedCluster } from "../../../src/testing/mod.ts";
import { app, APPS, GROUP } from "../../support/apps.ts";

const id = app("web"), TYPE = "Applications.Core/applications";

/** Checks that `call` refuses each near miss, and names the option that was meant. */
async function refuses(call: (options: never) => unknown, misses: Record<string, string>) {
  for (const [miss, name] of Object.entries(misses)) {
    await assertRejects(async () => await call({ [miss]: true } as never), InvalidError, `"${name}"`, miss);
  }
}

describe("a near miss of an option's name", () => {
  it("is refused by every call, which changes nothing", async () => {
    await using store = await openStore("memory:");
    const { revision } = await store.save(id, {}), cache = store.cache(APPS);
    await refuses((options) => store.save(id, {}, options), {
      eTag: "etag",
      ETAG: "etag",
      e_tag: "etag",
      etga: "etag",
      etags: "etag",
      etg: "etag",
      "If-Match": "etag",
      TTL: "ttl",
      tll: "ttl",
      ttlMs: "ttl",
      ttlSeconds: "ttl",
      revison: "revision",
      api_version: "apiVersion",
      contenttype: "contentType",
      singal: "signal",
      dry_run: "dryRun",
    });
    await refuses((options) => store.create(id, {}, options), { Ttl: "ttl" });
    await refuses((options) => store.update(id, () => ({ n: 1 }), options), { inital: "initial", hints: "hint" });
    await refuses((options) => store.delete(id, options), {
      casade: "cascade",
      recursive: "cascade",
      validator: "validate",
    });
    await refuses((options) => store.deleteAll(APPS, options), { dryrun: "dryRun", oncorrupt: "onCorrupt" });
    await refuses((options) => store.keyspace("a").append("b", 1, options), { TTL: "ttl" });
    for (const reader of [store, cache]) {
      await refuses((options) => reader.get(id, options), {
        withTTL: "withTtl",
        ttl: "withTtl",
        consistancy: "consistency",
      });
      await refuses((options) => reader.query(APPS, options), { limt: "limit", continueToken: "continue", At: "at" });
      await refuses((options) => reader.count(APPS, options), { minrevision: "minRevision" });
    }
    await refuses((options) => store.scan(APPS, options).next(), { onCorupt: "onCorrupt" });
    await refuses((options) => store.watch(APPS, options).next(), {
      afer: "after",
      filters: "filter",
      previous: "withPrevious",
    });
    await refuses((options) => store.cache(APPS, options), { indices: "indexes", maxWait: "maxWaitMs" });
    await refuses((options) => store.keyspace("a", options), { codecs: "codec" });
    await refuses((options) => store.kind(TYPE, options), { shema: "schema" });
    await refuses((options) => store.lock("a", options), { ttlSecs: "ttl", holdr: "holder" });
    await refuses((options) => store.tryLock("a", options), { Holder: "holder" });
    await refuses((options) => store.status(options), { abortSignal: "signal" });
    await refuses((options) => store.transact(() => {}, options), { minRevison: "minRevision" });
    await refuses((options) => store.transact((tx) => tx.save(id, {}, options)), { eTag: "etag" });
    await refuses((options) => store.transact((tx) => tx.query(APPS, options)), { Limit: "limit" });
    await assertRejects(() => store.deleteAll({ Under: GROUP } as never), InvalidError, "under");
    await assertRejects(() => store.transact((tx) => tx.delete(id), { dryRun: true } as never), InvalidError, "dryRun");
    assertEquals(store.revision, revision);
  });

  it("is refused by the store, each backend and the guard", async () => {
    await refuses((options) => openStore("memory:", options), { timeout: "timeoutMs", bigInt: "bigint", Etcd: "etcd" });
    await refuses((memory) => openStore("memory:", { memory }), { historyRevision: "historyRevisions" });
    await refuses((sqlite) => openStore("sqlite::memory:", { sqlite }), { pollMS: "pollMs" });
    await refuses((etcd) => openStore("etcd://127.0.0.1:1", { etcd }), {
      userName: "username",
      prefx: "prefix",
      TLS: "tls",
    });
    await refuses((tls) => openStore("etcd://127.0.0.1:1", { etcd: { tls } }), { cafile: "caFile" });
    await refuses((postgres) => openStore("postgres://127.0.0.1:1/db", { postgres }), {
      maxConnection: "maxConnections",
    });
    await refuses((options) => new MemoryBackend(options), { Now: "now" });
    await refuses((options) => new SimulatedCluster(options), { member: "members" });
    await refuses((options) => new OrderingGuard([{ name: "a" }], options), { onviolation: "onViolation" });
    const guard = new OrderingGuard([{ name: "a" }]), send = () => Promise.resolve({ revision: "1" });
    await refuses((options) => guard.read(send, options), { minrevision: "minRevision" });
    await refuses((options) => guard.write(send, options), { reciept: "receipt" });
  });

  it("is told from a harmless extra property", async () => {
    const words = "id data name tag tags tel url type kind label region version folder edge timestamp items requestId";
    const extras = Object.fromEntries(words.split(" ").map((word) => [word, "x"])) as object;
    await using store = await openStore("memory:", extras);
    const saved = await store.save(
      id,
      {},
      { ...extras, eTag: undefined, dryRun: false, ttl: 60, apiVersion: "1" } as object,
    );
    const entry = { ...extras, ...await store.get(id, { withTtl: true }) } as object;
    assertEquals(await store.get(id, entry), saved);
    assertEquals(await store.count(APPS, entry), 1);
    await (await store.lock("a", entry)).release();
    await store.update(id, (data) => data, extras);
    await store.delete(id, entry);
    assertThrows(() => store.kind(TYPE, { schema: {} as never }), InvalidError, "Standard Schema");
  });
});
