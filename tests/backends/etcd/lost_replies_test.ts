import { assert, assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { afterAll, beforeAll, it } from "@std/testing/bdd";
import { ConflictError, openStore, OutcomeUnknownError, type Store } from "../../../mod.ts";
import { type EtcdCluster, type FaultProxy, startEtcd, startProxy } from "../../../src/testing/mod.ts";
import { app, eventually, nextChanges, times } from "../../support/apps.ts";
import { describeWithEtcd } from "../../support/servers.ts";

type Counter = { n: number };
const increment = ({ n }: Counter) => ({ n: n + 1 });
const A_WRITE = { containing: '"Data"' };

describeWithEtcd("replies that are lost on a three-member etcd, without receipts", () => {
  let cluster: EtcdCluster, other: Store<Counter>;
  beforeAll(async () => {
    cluster = await startEtcd({ members: 3 });
    other = await openStore(cluster.url);
  });
  afterAll(() => other.close().then(() => cluster.stop()));

  for (const coalesce of [true, false]) {
    const test = (name: string, body: (store: Store<Counter>, proxy: FaultProxy, id: string) => Promise<void>) =>
      it(`${name} (coalesce: ${coalesce})`, async () => {
        await using proxy = await startProxy(cluster.endpoints[0]);
        await using store = await openStore<Counter>(`etcd://${proxy.endpoint}`, { coalesce, receipts: false });
        const id = app(crypto.randomUUID());
        await store.save(id, { n: 0 });
        await body(store, proxy, id);
      });

    test("never apply an update twice", async (store, proxy, id) => {
      for (let n = 1; n <= 10; n++) {
        proxy.loseNextReply(A_WRITE);
        await assertRejects(() => store.update(id, increment), OutcomeUnknownError);
        assertEquals((await other.get(id)).data.n, n);
      }
    });

    test("never turn an applied write into a conflict, a duplicate or a not-found", async (store, proxy, id) => {
      const { etag, revision } = await store.get(id);
      const writes = [
        () => store.save(id, { n: 1 }, { etag }),
        () => store.save(id, { n: 2 }),
        () => store.delete(id),
        () => store.create(id, { n: 3 }),
        async () => store.delete(id, { etag: (await other.get(id)).etag }),
      ];
      for (const write of writes) {
        await store.save(app("reconnect"), { n: 0 });
        proxy.loseNextReply();
        await assertRejects(write, OutcomeUnknownError);
      }
      const watch = other.watch(id, { after: revision });
      const history = (await nextChanges(watch, 5)).map(({ type, entry }) => `${type} ${entry.data.n}`);
      assertEquals(history, ["modified 1", "modified 2", "deleted 2", "added 3", "deleted 3"]);
      await watch.return?.();
    });

    test("are a conflict when the history proves that another writer won", async (store, proxy, id) => {
      const { etag } = await store.get(id);
      for (let n = 1; n <= 3; n++) await other.save(id, { n });
      proxy.loseNextReply(A_WRITE);
      await assertRejects(() => store.save(id, { n: 99 }, { etag }), ConflictError);
    });

    test("stay unknown when another writer sent the same bytes", async (store, proxy, id) => {
      const hint = await store.get(id);
      await other.update(id, increment);
      proxy.loseNextReply(A_WRITE);
      await assertRejects(() => store.update(id, increment, { hint }), OutcomeUnknownError);
      assertEquals((await other.get(id)).data.n, 1);
    });

    test("are told from a lost request, which is sent again and applied once", async (store, proxy, id) => {
      const hint = await store.get(id);
      proxy.blackHole();
      const updating = store.update(id, increment, { hint });
      await other.get(id);
      await other.save(app("pause"), { n: 0 });
      proxy.disconnect();
      proxy.heal();
      assertEquals([(await updating).data.n, (await other.get(id)).data.n], [1, 1]);
    });

    test("leave each of many concurrent updates applied once or reported unknown", async (store, proxy, id) => {
      const ids = times(16, (n) => `${id}-${n}`);
      await Promise.all(ids.map((one) => store.create(one, { n: 0 })));
      let unknown = 0;
      await Promise.all(ids.map(async (one, worker) => {
        let least = 0, most = 0;
        for (let round = 0; round < 10; round++, most++) {
          if (worker === 0 && round % 3 === 0) proxy.loseNextReply(A_WRITE);
          await store.update(one, increment).then(() => least++, (error) => {
            assertInstanceOf(error, OutcomeUnknownError);
            unknown++;
          });
        }
        const { n } = (await eventually(() => other.find(one)))!.data;
        assert(least <= n && n <= most, `${n} is outside ${least} to ${most}`);
      }));
      assert(unknown > 0);
    });
  }
});
