import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterAll, beforeAll, it } from "@std/testing/bdd";
import { Etcd3 } from "etcd3";
import { Buffer } from "node:buffer";
import { connect, createServer, type ServerHttp2Session, type ServerHttp2Stream } from "node:http2";
import type { AddressInfo } from "node:net";
import {
  AlreadyExistsError,
  ConflictError,
  NotFoundError,
  openStore,
  OutcomeUnknownError,
  type Store,
  type StoreOptions,
  TooLargeError,
} from "../../../mod.ts";
import { type EtcdCluster, type FaultProxy, startEtcd, startProxy } from "../../../src/testing/mod.ts";
import { app, APPS, eventually, nextChanges, sleep, times } from "../../support/apps.ts";
import { enableAuth } from "../../support/etcd_auth.ts";
import { describeWithEtcd } from "../../support/servers.ts";

type Counter = { n: number };
const increment = ({ n }: Counter) => ({ n: n + 1 });
const A_WRITE = { containing: "ratchet|receipt|" };

/** Relays gRPC to a member, and keeps a copy of each write, which it can send again as a faulty proxy might. */
async function startRecorder(target: string) {
  const upstream = connect(`http://${target}`), sessions: ServerHttp2Session[] = [], writes: Buffer[] = [];
  const call = (path: string, body: Buffer) =>
    new Promise<{ body: Buffer; status: object }>((resolve) => {
      const chunks: Buffer[] = [], status = {};
      const note = (headers: Record<string, unknown>) =>
        Object.assign(status, { "grpc-status": headers["grpc-status"], "grpc-message": headers["grpc-message"] });
      upstream.request({ ":method": "POST", ":path": path, "content-type": "application/grpc", te: "trailers" })
        .on("response", note).on("trailers", note).on("data", (chunk) => chunks.push(chunk as Buffer))
        .on("close", () => resolve({ body: Buffer.concat(chunks), status })).end(body);
    });
  const recorder = {
    endpoint: "",
    /** Sends each write twice, and answers with the second reply. */
    repeats: false,
    async replay() {
      for (const body of writes) await call("/etcdserverpb.KV/Txn", body);
      return writes.length;
    },
    async [Symbol.asyncDispose]() {
      for (const session of [upstream, ...sessions]) session.destroy();
      await new Promise((closed) => server.close(closed));
    },
  };
  const server = createServer().on("session", (session) => sessions.push(session));
  server.on("stream", (stream: ServerHttp2Stream, { ":path": path }) => {
    const chunks: Buffer[] = [];
    stream.on("error", () => {}).on("data", (chunk) => chunks.push(chunk as Buffer)).on("end", async () => {
      const request = Buffer.concat(chunks);
      if (request.includes(A_WRITE.containing) && writes.push(request) && recorder.repeats) await call(path!, request);
      const { body, status } = await call(path!, request);
      if (stream.destroyed) return;
      stream.respond({ ":status": 200, "content-type": "application/grpc" }, { waitForTrailers: true });
      stream.on("wantTrailers", () => stream.sendTrailers({ ...status })).end(body);
    });
  });
  await new Promise<void>((listening) => server.listen(0, "127.0.0.1", listening));
  recorder.endpoint = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return recorder;
}

describeWithEtcd("receipts on a three-member etcd", () => {
  let cluster: EtcdCluster, raw: Etcd3;
  beforeAll(async () => {
    cluster = await startEtcd({ members: 3 });
    raw = new Etcd3({ hosts: cluster.endpoints });
  });
  afterAll(() => (raw.close(), cluster.stop()));

  interface Stage {
    store: Store<Counter>;
    rival: Store<Counter>;
    proxy: FaultProxy;
    prefix: string;
  }
  const test = (name: string, body: (stage: Stage) => Promise<void>, options: StoreOptions = {}) =>
    it(name, async () => {
      const prefix = `${crypto.randomUUID()}/`;
      await using proxy = await startProxy(cluster.endpoints[0]);
      await using store = await openStore<Counter>(`etcd://${proxy.endpoint}?prefix=${prefix}`, options);
      await using rival = await openStore<Counter>(`${cluster.url}?prefix=${prefix}`);
      await body({ store, rival, proxy, prefix });
    });

  /** Runs a call whose write loses its reply, or its request, and checks that the fault struck. */
  const FAULTS = {
    "reply": async <R>(proxy: FaultProxy, call: () => Promise<R>) => {
      const before = proxy.connections;
      proxy.loseNextReply(A_WRITE);
      return await call().finally(() => assert(proxy.connections > before, "no connection was cut"));
    },
    "request": async <R>(proxy: FaultProxy, call: () => Promise<R>) => {
      const deliver = proxy.holdNextRequest(A_WRITE);
      return await call().finally(deliver);
    },
  };

  for (const [what, lose] of Object.entries(FAULTS)) {
    for (const coalesce of [true, false]) {
      test(
        `give each call its true result after a lost ${what} (coalesce: ${coalesce})`,
        async ({ store, rival, proxy }) => {
          const lost = <R>(call: () => Promise<R>) => lose(proxy, call);
          const after = (await store.query(APPS)).revision;
          const results = [
            await lost(() => store.create(app("a"), { n: 1 })),
            await lost(() => store.save(app("a"), { n: 2 })),
            await lost(() => store.update(app("a"), increment)),
            await lost(() => store.delete(app("a"))),
            ...(await lost(() =>
              store.transact((tx) => Promise.all([..."bc"].map((n) => tx.create(app(n), { n: 0 }))))
            ))
              .result,
          ];
          assertEquals(results[3].data, { n: 3 });
          assertEquals((await nextChanges(rival.watch(APPS, { after }), 6)).map(({ entry }) => entry), results);

          await assertRejects(() => lost(() => store.create(app("b"), { n: 9 })), AlreadyExistsError);
          await assertRejects(
            () => lost(() => store.save(app("b"), { n: 9 }, { etag: results[0].etag })),
            ConflictError,
          );
          await assertRejects(() => lost(() => store.delete(app("a"))), NotFoundError);

          await rival.save(app("d"), { n: 1 });
          assertEquals((await lost(() => store.deleteAll({ ...APPS, filters: [{ field: "n", value: 0 }] }))).count, 2);
          assertEquals(await rival.count(APPS), 1);
          const log = store.keyspace("log"), appended = await lost(() => log.append("all", 1));
          assertEquals((await log.query({})).items, [appended]);
          assertEquals((await lost(() => log.deleteAll({}))).count, 1);
        },
        { coalesce },
      );
    }

    test(`tell a lost ${what} from a rival's write of the very same bytes`, async ({ store, rival, proxy }) => {
      const hint = await store.create(app("a"), { n: 0 });
      await rival.update(hint.id, increment);
      assertEquals((await lose(proxy, () => store.update(hint.id, increment, { hint }))).data, { n: 2 });
    });

    test(`apply each of many updates once, although their shared ${what} is lost`, async ({ store, rival, proxy }) => {
      const ids = times(40, app);
      await Promise.all(ids.map((id) => store.create(id, { n: 0 })));
      for (let round = 0; round < 3; round++) {
        await lose(proxy, () => Promise.all(ids.map((id) => store.update(id, increment))));
      }
      assertEquals((await rival.query(APPS)).items.map(({ data }) => data.n), ids.map(() => 3));
    });
  }

  for (const hedge of [true, false]) {
    test(`settle a write that leaves near its deadline, on a dead connection (hedge: ${hedge})`, async (stage) => {
      const { store, rival, proxy } = stage;
      await store.create(app("a"), { n: 0 });
      const slowIncrement = (data: Counter) => sleep(2100).then(() => (proxy.dropOpenConnections(), increment(data)));
      assertEquals(await store.update(app("a"), slowIncrement), await rival.get(app("a")));
      assertEquals((await rival.get(app("a"))).data, { n: 1 });
    }, { timeoutMs: 4000, attemptTimeoutMs: 2000, hedge });
  }

  it("keep a copy of an answered request from applying, even of one that was refused", async () => {
    await using recorder = await startRecorder(cluster.endpoints[0]);
    await using store = await openStore<Counter>(`etcd://${recorder.endpoint}?prefix=copies/`);
    await using rival = await openStore<Counter>(`${cluster.url}?prefix=copies/`);
    await store.save(app("a"), { n: 1 });
    await assertRejects(() => store.delete(app("b")), NotFoundError);
    await assertRejects(() => store.create(app("a"), { n: 2 }), AlreadyExistsError);
    await rival.delete(app("a"));
    const kept = await rival.save(app("b"), { n: 0 });
    assertEquals(await recorder.replay(), 3);
    await store.close();
    await recorder.replay();
    assertEquals((await rival.query(APPS)).items, [kept]);
  });

  it("keep a copy of a large transaction from applying after its conditions have failed", async () => {
    await using recorder = await startRecorder(cluster.endpoints[0]);
    await using store = await openStore<Counter>(`etcd://${recorder.endpoint}?prefix=large/`);
    await using rival = await openStore<Counter>(`${cluster.url}?prefix=large/`);
    await Promise.all(times(200, (n) => rival.save(app(n), { n })));
    await store.transact(async (tx) => {
      if (await tx.count(APPS) > 200) return;
      await rival.save(app("rival"), { n: 0 });
      await tx.save(app("mine"), { n: 0 });
    });
    await rival.delete(app("rival"));
    await recorder.replay();
    assertEquals(await rival.find(app("mine")), undefined);
  });

  it("give the first copy's result when a proxy sends a request twice", async () => {
    await using recorder = await startRecorder(cluster.endpoints[0]);
    await using store = await openStore<Counter>(`etcd://${recorder.endpoint}?prefix=twice/`);
    recorder.repeats = true;
    const created = await store.create(app("a"), { n: 1 });
    assertEquals(await store.get(app("a")), created);
    assertEquals((await store.update(app("a"), increment)).data, { n: 2 });
    assertEquals((await store.delete(app("a"))).data, { n: 2 });
  });

  test(
    "settle a write after an outage that ends before its deadline, and not after one that does not",
    async ({ store, proxy }) => {
      await store.create(app("a"), { n: 0 });
      proxy.dropReplies();
      const saving = store.save(app("a"), { n: 1 });
      await sleep(1500);
      proxy.heal();
      assertEquals(await saving, await store.get(app("a")));
      proxy.dropReplies();
      await assertRejects(() => store.save(app("a"), { n: 2 }), OutcomeUnknownError);
      proxy.heal();
      assertEquals((await store.update(app("a"), increment)).data, { n: 3 });
    },
    { timeoutMs: 5000 },
  );

  test("are few, leased, out of sight, and gone once the store is closed", async ({ store, prefix }) => {
    const after = (await store.query(APPS)).revision;
    await Promise.all(times(500, (n) => store.save(app(n), { n })));
    const receipts = () => raw.getAll().prefix(`${prefix}ratchet|receipt|`).exec();
    const { kvs } = await receipts();
    assert(kvs.length > 0 && kvs.length <= 32, `${kvs.length} receipts`);
    for (const { lease: ID } of kvs) assert(Number((await raw.leaseClient.leaseTimeToLive({ ID })).grantedTTL) <= 31);
    assertEquals(await store.keyspace("/").count({}), 0);
    const marker = await store.keyspace("/").save("marker", 1);
    assertEquals((await nextChanges(store.keyspace("/").watch({}, { after }), 1))[0].entry, marker);
    await store.close();
    await eventually(async () => (await receipts()).kvs.length === 0, 45_000);
  }, { coalesce: false });

  test("go on after their lease is revoked, or their keys are deleted", async ({ store, prefix }) => {
    const receipts = () => raw.getAll().prefix(`${prefix}ratchet|receipt|`);
    await store.create(app("a"), { n: 0 });
    await raw.leaseClient.leaseRevoke({ ID: (await receipts().exec()).kvs[0].lease });
    await store.update(app("a"), increment);
    await raw.delete().prefix(`${prefix}ratchet|`);
    assertEquals((await store.update(app("a"), increment)).data, { n: 2 });
    assertEquals([store.counters.retries, await receipts().count()], [0, 1]);
  });

  test("are not lost to aborted writes", async ({ store }) => {
    await store.create(app("a"), { n: 0 });
    for (let n = 0; n < 100; n++) {
      const controller = new AbortController();
      const saving = store.save(app("aborted"), { n }, controller).catch(() => {});
      setImmediate(() => controller.abort());
      await saving;
    }
    assertEquals((await store.update(app("a"), increment)).data, { n: 1 });
  }, { coalesce: false });

  test("leave a transaction that is too big unwritten, and name the limit", async ({ store }) => {
    const saveAll = (count: number, text: string) =>
      store.transact((tx) => Promise.all(times(count, (n) => tx.keyspace("big").save(`${n}`, text))));
    await assertRejects(() => saveAll(200, ""), TooLargeError, "--max-txn-ops");
    await assertRejects(() => saveAll(4, "x".repeat(500_000)), TooLargeError, "--max-request-bytes");
    await assertRejects(() => saveAll(9, "x".repeat(900_000)), TooLargeError, "--max-request-bytes");
    assertEquals(await store.keyspace("big").count({}), 0);
    assertEquals((await saveAll(125, "")).result.length, 125);
  });

  it("let a write past a frozen follower, and a frozen leader", async () => {
    for (const role of ["follower", "leader"]) {
      const leader = await cluster.leader();
      const victim = role === "leader" ? leader : cluster.members.find((member) => member !== leader)!;
      const endpoints = [victim, ...cluster.members.filter((one) => one !== victim)].map(({ endpoint }) => endpoint);
      await using store = await openStore<Counter>(`etcd://${endpoints}?prefix=${role}/`, { timeoutMs: 30_000 });
      const created = await Promise.all(times(40, (n) => store.create(app(n), { n: 0 })));
      await victim.freeze();
      try {
        await Promise.all(created.map((hint) => store.update(hint.id, increment, { hint })));
      } finally {
        await victim.thaw();
      }
      await victim.heal();
      assertEquals((await store.query(APPS)).items.map(({ data }) => data.n), created.map(() => 1));
    }
  });

  it("let 1,000 updates of one key from four stores all succeed", async () => {
    const stores = await Promise.all(
      times(4, () => openStore<Counter>(`${cluster.url}?prefix=hot/`, { timeoutMs: 120_000 })),
    );
    await stores[0].create(app("a"), { n: 0 });
    let runs = 0;
    const results = await Promise.all(
      times(1000, (n) => stores[n % 4].update(app("a"), (data) => (runs++, increment(data)))),
    );
    await Promise.all(stores.map((store) => store.close()));
    assertEquals(results.map(({ data }) => data.n).sort((a, b) => a - b), times(1000, (n) => n + 1));
    assert(runs < 2500, `The updaters ran ${runs} times`);
  });
});

describeWithEtcd("receipts under an ordinary role", () => {
  it("work within its prefix, and are done without where it leaves them out", async () => {
    await using etcd = await startEtcd({ flags: ["--bcrypt-cost=4"] });
    const { username, password } = await enableAuth(etcd, ["whole/", "narrow/resource|", "narrow//"]);
    await using proxy = await startProxy(etcd.endpoints[0]);
    const open = (prefix: string) =>
      openStore<Counter>(`etcd://${proxy.endpoint}`, { etcd: { username, password, prefix } });
    await using whole = await open("whole/");
    await using narrow = await open("narrow/");
    for (const store of [whole, narrow]) {
      await Promise.all(times(20, (n) => store.create(app(n), { n: 0 })));
      await store.transact(async (tx) => tx.save(app("count"), { n: await tx.count(APPS) }));
      const log = store.keyspace("log");
      assert((await log.append("all", 1)).id < (await log.append("all", 2)).id);
    }
    proxy.loseNextReply({ containing: '"Data"' });
    assertEquals((await whole.update(app(0), increment)).data, { n: 1 });
    proxy.loseNextReply({ containing: '"Data"' });
    await assertRejects(() => narrow.update(app(0), increment), OutcomeUnknownError);
    assertEquals((await narrow.get(app(0))).data, { n: 1 });
  });
});
