import { assertEquals } from "@std/assert";
import { afterAll, beforeAll } from "@std/testing/bdd";
import { openStore, type Store, type StoreOptions } from "../../../mod.ts";
import { type EtcdCluster, startEtcd, type StartEtcdOptions } from "../../../src/testing/mod.ts";
import { eventually, nextChanges } from "../../support/apps.ts";
import { enableAuth } from "../../support/etcd_auth.ts";

/** The two ways in which a connection test runs. */
export const SETUPS = [["plain", false], ["with TLS and an ordinary user", true]] as const;

/** A cluster whose stores keep to a prefix. If it is `secured`, they use TLS and log in as a user with no other right. */
export async function startCluster(secured: boolean, options: StartEtcdOptions = {}) {
  const flags = ["--bcrypt-cost=4", "--strict-reconfig-check=false", ...options.flags ?? []];
  const etcd = await startEtcd({ tls: secured, ...options, flags });
  const { username, password } = secured ? await enableAuth(etcd, ["team/"]) : {} as Record<string, undefined>;
  const etcdOptions = {
    prefix: "team/",
    username,
    password,
    tls: etcd.certificates && { caFile: etcd.certificates.caPath },
  };
  return {
    etcd,
    etcdOptions,
    open: (endpoints: string | string[] = etcd.endpoints, options: StoreOptions = {}) =>
      openStore(`etcd://${endpoints}`, { ...options, etcd: { ...etcdOptions, ...options.etcd } }),
    [Symbol.asyncDispose]: () => etcd.stop(),
  };
}

export type Cluster = Awaited<ReturnType<typeof startCluster>>;

/** One cluster for all the tests of the enclosing suite. */
export function sharedCluster(secured: boolean, options?: StartEtcdOptions) {
  const cluster = {} as Cluster;
  beforeAll(async () => void Object.assign(cluster, await startCluster(secured, options)));
  afterAll(() => cluster.etcd?.stop());
  return cluster;
}

export async function followersOf(etcd: EtcdCluster) {
  const leader = await etcd.leader();
  return etcd.members.filter((member) => member !== leader);
}

let groups = 0;

/** A resource group that no other test uses. */
export function newGroup() {
  const rootScope = `/planes/radius/local/resourceGroups/group-${groups++}`;
  return { query: { rootScope }, id: (name: string | number) => `${rootScope}/providers/Shop/items/${name}` };
}

/** One of each kind of call, by name. Each checks its own result, on entries of its own that `writer` makes first. */
export async function prepareCalls(writer: Store) {
  const calls: Record<
    string,
    (store: Store, group: ReturnType<typeof newGroup> & { after: string }) => Promise<unknown>
  > = {
    get: async (store, { id }) => (await store.get(id("a"))).data.n,
    query: async (store, { query }) => (await store.query(query)).items.length,
    count: (store, { query }) => store.count(query),
    scan: async (store, { query }) => (await Array.fromAsync(store.scan(query))).length,
    create: async (store, { id }) => (await store.create(id("b"), { n: 1 })).data.n,
    save: async (store, { id }) => (await store.save(id("b"), { n: 1 })).data.n,
    "save with a TTL": async (store, { id }) => (await store.save(id("b"), { n: 1 }, { ttl: 600 })).data.n,
    update: async (store, { id }) => (await store.update(id("a"), ({ n }) => ({ n, more: true }))).data.n,
    delete: async (store, { id }) => (await store.delete(id("a"))).data.n,
    deleteAll: async (store, { query }) => (await store.deleteAll(query)).count,
    async watch(store, { query, after }) {
      for await (const event of store.watch(query, { after })) if (event.type === "added") return event.entry.data.n;
    },
    async cache(store, { query }) {
      await using cache = store.cache(query);
      await cache.ready();
      return await cache.count();
    },
  };
  return await Promise.all(
    Object.entries(calls).map(async ([name, call]) => {
      const group = newGroup();
      const after = String(Number((await writer.save(group.id("a"), { n: 1 })).revision) - 1);
      return async (store: Store) => assertEquals([name, await call(store, { ...group, after })], [name, 1]);
    }),
  );
}

/** Makes every kind of call at once. */
export async function makeEveryCall(store: Store, writer = store) {
  await Promise.all((await prepareCalls(writer)).map((call) => call(store)));
}

/** Opens a watch and a cache. `check` has `writer` make a change, and waits until both have it, and nothing else. */
export async function startFollowing(store: Store, writer = store) {
  const { query, id } = newGroup();
  const watch = store.watch(query, { after: (await store.save(id("first"), {})).revision });
  const cache = store.cache(query);
  let n = 0;
  async function check() {
    const saved = await writer.save(id(++n), { n });
    assertEquals((await nextChanges(watch, 1))[0].entry, saved);
    await eventually(() => Number(cache.revision) >= Number(saved.revision));
    assertEquals(await cache.count(), n + 1);
  }
  await check();
  return { check };
}
