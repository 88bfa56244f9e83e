import { assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { InvalidError, openStore, type Store } from "../../../../mod.ts";
import { startProxy } from "../../../../src/testing/mod.ts";
import { eventually } from "../../../support/apps.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { makeEveryCall, newGroup, startCluster, startFollowing } from "../support.ts";

const DISCOVER = { etcd: { discover: true } };

const endpointsOf = async (store: Store) => (await store.status()).map(({ endpoint }) => endpoint).sort();
const learns = (store: Store, endpoints: string[]) =>
  eventually(async () => `${await endpointsOf(store)}` === `${endpoints.toSorted()}`);

describeWithEtcd("etcd's member list", () => {
  it("is followed while every member is replaced, under a watch and a cache, and by an idle store", async () => {
    await using cluster = await startCluster(false, { members: 3, tls: true });
    const { etcd } = cluster;
    await using store = await cluster.open(etcd.endpoints, DISCOVER);
    await using idle = await openStore(`etcds://${etcd.endpoints[0]}?ca=${etcd.certificates!.caPath}&discover=true`);
    await using fixed = await cluster.open();
    const original = etcd.endpoints, following = await startFollowing(store);
    await Promise.all([idle, fixed].map((one) => one.find(newGroup().id("a"))));

    for (const member of etcd.members) {
      await etcd.addMember();
      await etcd.removeMember(member);
      await following.check();
    }
    await Promise.all([makeEveryCall(store), makeEveryCall(idle)]);
    await Promise.all([learns(store, etcd.endpoints), learns(idle, etcd.endpoints)]);
    assertEquals(await endpointsOf(fixed), original.sort());
  });

  it("adds voters to a balancer's address, and no learner", async () => {
    await using cluster = await startCluster(false);
    const [voter] = cluster.etcd.endpoints;
    await cluster.etcd.addMember({ learner: true });
    await using proxy = await startProxy(voter);
    await using store = await cluster.open(proxy.endpoint, DISCOVER);
    await store.find(newGroup().id("a"));
    await learns(store, [proxy.endpoint, voter]);
    await proxy.stop();
    await makeEveryCall(store);
  });

  it("is open to an ordinary user, who outlives the one member that was given", async () => {
    await using cluster = await startCluster(true, { members: 3 });
    const { endpoints, members } = cluster.etcd;
    await using store = await cluster.open(endpoints[0], DISCOVER);
    await store.save(newGroup().id("a"), {});
    await learns(store, endpoints);
    await members[0].terminate();
    await makeEveryCall(store);
  });

  it("has a switch that is true or false", async () => {
    await assertRejects(() => openStore("etcd://127.0.0.1:1?discover=yes"), InvalidError);
    await assertRejects(() => openStore("etcd://127.0.0.1:1", { etcd: { discover: "false" as never } }), InvalidError);
  });
});
