import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterAll, beforeAll, it } from "@std/testing/bdd";
import { DeniedError, openStore, type Store } from "../../../mod.ts";
import { EtcdBackend } from "../../../src/backends/etcd/mod.ts";
import { reportsProgressSoundly } from "../../../src/backends/etcd/watch/progress.ts";
import { type EtcdCluster, startEtcd, startProxy } from "../../../src/testing/mod.ts";
import { nextChanges, times } from "../../support/apps.ts";
import { itWinsCascadeRaces } from "../../support/cascades.ts";
import { itConforms } from "../../support/conformance.ts";
import { enableAuth } from "../../support/etcd_auth.ts";
import { describeWithEtcd } from "../../support/servers.ts";

const GROUP = "/planes/radius/local/resourceGroups/shop", CART = `${GROUP}/providers/Shop/carts/ada`;
const CASCADE = { cascade: true } as const;
const item = (n: number | string) => `${CART}/items/${n}`, lock = (n: number) => `${CART}/providers/Auth/locks/${n}`;
const saveAll = (store: Store, ids: string[]) => Promise.all(ids.map((id) => store.save(id, {})));

describeWithEtcd("subtrees on etcd", () => {
  let etcd: EtcdCluster, login: { username: string; password: string };
  beforeAll(async () => {
    etcd = await startEtcd({ flags: ["--bcrypt-cost=4"] });
    const { username, password } = await enableAuth(etcd, [
      "team/",
      "resource|/planes/radius/",
      "scope|/planes/radius/",
    ]);
    login = { username, password };
  });
  afterAll(() => etcd.stop());
  const backend = (prefix: string, endpoints = etcd.endpoints) => new EtcdBackend({ endpoints, prefix, ...login });
  const newPrefix = () => `team/${crypto.randomUUID()}/`;

  itWinsCascadeRaces(() => backend("team/races/"));

  it("a cascade of more keys than a request can hold goes in steps", async () => {
    await using store = await openStore(backend(newPrefix()));
    await saveAll(store, [CART, ...times(500, (n) => lock(n) + "x".repeat(3500))]);
    assertEquals([(await store.delete(CART, CASCADE)).count, await store.count({ under: GROUP })], [501, 0]);
  });

  it("a cascade whose reply is lost applies once, and gives its count", async () => {
    await using proxy = await startProxy(etcd.endpoints[0]);
    await using store = await openStore(backend(newPrefix(), [proxy.endpoint]));
    for (const [root, locks, count] of [[CART, 1, 3], [CART, 100, 102], [GROUP, 1, 5]] as const) {
      await saveAll(store, [GROUP, `${GROUP}/teams/a`, CART, item("a"), ...times(locks, lock)]);
      const before = proxy.connections;
      proxy.loseNextReply({ containing: "ratchet|receipt|" });
      assertEquals((await store.delete(root, CASCADE)).count, count);
      assert(proxy.connections > before, "no connection was cut");
    }
  });

  // This role may not read the keys that lie between the resources of a scope and its scopes.
  itConforms(
    { open: () => backend(""), backlog: 200 },
    /resources: (?:under|cascade): (?!is watched in|is cached|removes|.*lock's)/,
  );

  it("a role for some resources and scopes alone watches both in order, or is told why not", async () => {
    await using store = await openStore(backend(""));
    const watch = store.watch({ under: GROUP }, { after: (await store.save(GROUP, {})).revision });
    if (!reportsProgressSoundly(etcd.version)) {
      return void await assertRejects(() => watch.next(), DeniedError, "isScopeQuery");
    }

    const ids = times(20, (n) => n % 3 ? item(n) : `${GROUP}/teams/${n}`), saved = [];
    const cache = store.cache({ under: GROUP });
    for (const id of ids.slice(0, 10)) saved.push(await store.save(id, {}));
    const events = nextChanges(watch, 20);
    for (const id of ids.slice(10)) saved.push(await store.save(id, {}));
    assertEquals((await events).map(({ entry }) => entry), saved);
    assertEquals(await cache.count(), 20);

    const { revision } = await store.delete(GROUP, CASCADE), gone = await nextChanges(watch, 20);
    assert(gone.every(({ entry }) => entry.revision === revision));
    assertEquals(await nextChanges(store.watch({ under: GROUP }, { after: gone[4].cursor }), 15), gone.slice(5));
    assertEquals(await cache.count(), 0);
  });
});
