import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { ClusterError, DeniedError, openStore } from "../../../../mod.ts";
import { EtcdBackend } from "../../../../src/backends/etcd/mod.ts";
import { reportsProgressSoundly } from "../../../../src/backends/etcd/watch/progress.ts";
import { eventually, times } from "../../../support/apps.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { makeEveryCall, newGroup, sharedCluster } from "../support.ts";

// Some releases, such as 3.6.0 to 3.6.11, refuse this user their status. `--etcd=PATH` runs these tests on one.
describeWithEtcd("a user other than root", () => {
  const cluster = sharedCluster(true);

  it("can make every call, with no retry", async () => {
    await using store = await cluster.open();
    await makeEveryCall(store);
    const [{ healthy, revision }] = await store.status();
    assertEquals([healthy, revision, store.counters.retries], [true, store.revision, 0]);
  });

  it("is told what the role needs", async () => {
    await using store = await cluster.open(undefined, { etcd: { prefix: "other/" } });
    await assertRejects(() => store.save(newGroup().id("a"), {}), DeniedError, "write permission");
    await assertRejects(() => store.lock("a"), DeniedError, '"ratchet|"');
  });

  it("is told to use etcds:// on a port that has TLS", async () => {
    await using store = await openStore(`etcd://${cluster.etcd.endpoints[0]}`);
    await assertRejects(() => store.find(newGroup().id("a")), ClusterError, "use etcds://");
  });

  it("has a cache and a watch that hear of changes elsewhere", async () => {
    await using store = await cluster.open();
    const { query } = newGroup(), cache = store.cache(query), watch = store.watch(query);
    await Promise.all([cache.ready(), watch.next()]);
    const { revision } = await store.save(newGroup().id("a"), {});
    await eventually(() => cache.revision === revision);
    if (reportsProgressSoundly(cluster.etcd.version)) assertEquals((await watch.next()).value.revision, revision);
  });

  it("puts at most 64 keys on a lease, since etcd checks each put against them all", async () => {
    await using store = await cluster.open();
    const { query, id } = newGroup();
    await Promise.all(times(500, (n) => store.save(id(n), {}, { ttl: 3600 })));
    await Promise.all(times(500, (n) => store.create(id(500 + n), {}, { ttl: 3600 })));
    await Promise.all(times(200, (n) => store.update(id(n), () => ({ n }), { ttl: 3600 })));

    const backend = new EtcdBackend({ endpoints: cluster.etcd.endpoints, ...cluster.etcdOptions });
    const { kvs } = await backend.client.getAll().prefix("team/resource|").exec().finally(() => backend.close());
    const ours = kvs.filter(({ key }) => key.includes(`${query.rootScope.split("/").at(-1)}/`));
    const sizes = [...Map.groupBy(ours, ({ lease }) => lease).values()].map((keys) => keys.length);
    assertEquals(ours.length, 1000);
    assert(Math.max(...sizes) <= 64 && sizes.length < 40, `${sizes}`);
  });
});
