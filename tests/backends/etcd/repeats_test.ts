import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterAll, beforeAll, it } from "@std/testing/bdd";
import { Etcd3 } from "etcd3";
import { DeniedError, openStore, OutcomeUnknownError, type Store, TooLargeError } from "../../../mod.ts";
import { type EtcdCluster, startEtcd } from "../../../src/testing/mod.ts";
import { app, times } from "../../support/apps.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { refusal, startGateway } from "./gateway.ts";

type Counter = { n: number; padding?: string };
const increment = ({ n }: Counter) => ({ n: n + 1 });

const PASSING = ["etcdserver: no leader", "etcdserver: too many requests", "HTTP 429", "HTTP 503"];
const FINAL = ["etcdserver: permission denied", "etcdserver: mvcc: database space exceeded", "HTTP 403"];

describeWithEtcd("etcd behind a gateway that repeats and refuses requests", () => {
  let etcd: EtcdCluster;
  let other: Store<Counter>;
  beforeAll(async () => {
    etcd = await startEtcd();
    other = await openStore(etcd.url);
  });
  afterAll(() => other.close().then(() => etcd.stop()));

  type Gateway = Awaited<ReturnType<typeof startGateway>>;
  const test = (name: string, body: (store: Store<Counter>, gateway: Gateway, id: string) => Promise<void>) =>
    it(name, async () => {
      await using gateway = await startGateway(etcd.endpoints[0]);
      await using store = await openStore<Counter>(gateway.url);
      const id = app(crypto.randomUUID());
      await other.save(id, { n: 0 });
      await body(store, gateway, id);
    });

  test("gives the first copy's result when the reply is the second's", async (store, gateway, id) => {
    gateway.onWrite = (forward) => forward().then(forward);
    assertEquals(await store.update(id, increment), await other.get(id));
    assertEquals(await store.create(app("made once"), { n: 1 }), await other.get(app("made once")));
    await store.transact((tx) => tx.update(id, increment));
    assertEquals((await other.get(id)).data, { n: 2 });
  });

  for (const name of [...PASSING, ...FINAL]) {
    test(`finds that a write applied, although its last copy got "${name}"`, async (store, gateway, id) => {
      gateway.onNextWrite((forward) => forward().then(() => refusal(name)));
      assertEquals((await store.update(id, increment)).data, { n: 1 });
      assertEquals([(await other.get(id)).data, gateway.writes], [{ n: 1 }, 1]);
    });
  }

  for (const name of PASSING) {
    test(`sends a write again after "${name}", and stops the copy that was held`, async (store, gateway, id) => {
      let sendLate!: () => Promise<unknown>;
      gateway.onNextWrite((forward) => {
        sendLate = forward;
        return refusal(name);
      });
      await store.save(id, { n: 1 });
      await other.save(id, { n: 2 });
      await sendLate();
      assertEquals((await other.get(id)).data, { n: 2 });
    });
  }

  test("reports a denial once no copy can apply", async (store, gateway, id) => {
    let sendLate!: () => Promise<unknown>;
    gateway.onNextWrite((forward) => {
      sendLate = forward;
      return refusal("HTTP 403");
    });
    await assertRejects(() => store.save(id, { n: 1 }), DeniedError, "HTTP 403");
    await sendLate();
    assertEquals((await other.get(id)).data, { n: 0 });
  });

  test("does not send a write again whose receipt was revoked between two copies", async (store, gateway, id) => {
    const admin = new Etcd3({ hosts: etcd.endpoints[0] });
    gateway.onNextWrite(async (forward) => {
      await forward();
      const { kvs } = await admin.getAll().prefix("ratchet|receipt|").exec();
      for (const ID of new Set(kvs.map(({ lease }) => lease))) await admin.leaseClient.leaseRevoke({ ID });
      return await forward();
    });
    await assertRejects(() => store.update(id, increment), OutcomeUnknownError).finally(() => admin.close());
    assertEquals([(await other.get(id)).data, gateway.writes], [{ n: 1 }, 1]);
  });

  test("names a limit on size, sends once, and lets smaller writes through", async (store, gateway, id) => {
    gateway.onWrite = (forward, body) => body.length > 20_000 ? refusal("HTTP 413") : forward();
    await assertRejects(() => store.save(id, { n: 1, padding: "x".repeat(30_000) }), TooLargeError, "HTTP 413");
    assert(gateway.writes <= 2, `${gateway.writes} requests`);

    const ids = times(40, (n) => `${id}-${n}`);
    await Promise.all(ids.map((id) => store.create(id, { n: 1, padding: "x".repeat(3000) })));
    for (const id of ids) assertEquals((await other.get(id)).data.n, 1);
  });
});
