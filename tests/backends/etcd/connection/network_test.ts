import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { ClusterError, type Store } from "../../../../mod.ts";
import { type EtcdMember, startBalancer, startProxy } from "../../../../src/testing/mod.ts";
import { sleep, times } from "../../../support/apps.ts";
import { fakeName } from "../../../support/names.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import {
  followersOf,
  makeEveryCall,
  newGroup,
  prepareCalls,
  SETUPS,
  sharedCluster,
  startFollowing,
} from "../support.ts";

/** The name in the test certificates. */
const NAME = "localhost";

for (const [setup, secured] of SETUPS) {
  describeWithEtcd(`the network to etcd, ${setup}`, () => {
    const cluster = sharedCluster(secured, { members: 3 });

    /** Gives each kind of call a store of its own, so that each is the first to meet the fault. */
    async function onStoresOfTheirOwn(
      test: (open: typeof cluster.open, call: (store: Store) => Promise<void>) => Promise<void>,
    ) {
      await using writer = await cluster.open();
      const outcomes = await Promise.allSettled((await prepareCalls(writer)).map((call) => test(cluster.open, call)));
      for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
    }

    /** Breaks `victim`, which `store` is using, and expects every call, a watch and a cache to go on. */
    async function outlasts(store: Store, victim: EtcdMember, fault: "cutOff" | "freeze") {
      await using writer = await cluster.open((await cluster.etcd.leader()).endpoint);
      const following = await startFollowing(store, writer), calls = await prepareCalls(writer);
      const { id } = newGroup();
      const crowd = () => times(100, (n) => n % 2 === 0 ? store.find(id(n)) : store.create(id(n), {}));
      await victim[fault]();
      try {
        await Promise.all([following.check(), ...calls.map((call) => call(store)), ...crowd()]);
      } finally {
        await (fault === "cutOff" ? victim.heal() : victim.thaw());
      }
    }

    /** Each member on one port, at 127.0.0.2 and up. */
    async function onOnePort(stack: AsyncDisposableStack, members: EtcdMember[]) {
      const proxies = [];
      let port: number | undefined;
      for (const [n, { endpoint }] of members.entries()) {
        proxies.push(stack.use(await startProxy(endpoint, { host: `127.0.0.${n + 2}`, port })));
        port = Number(proxies[0].endpoint.split(":")[1]);
      }
      return { proxies, endpoint: `${NAME}:${port}`, addresses: proxies.map(({ endpoint }) => endpoint.split(":")[0]) };
    }

    for (const [fault, what] of [["cutOff", "is cut off"], ["freeze", "freezes"]] as const) {
      it(`dials a balancer again when the member in use ${what}`, async () => {
        const followers = await followersOf(cluster.etcd);
        await using balancer = await startBalancer(
          [...followers, await cluster.etcd.leader()].map((one) => one.endpoint),
        );
        await using store = await cluster.open(balancer.endpoint);
        await outlasts(store, followers[0], fault);
        assert(balancer.openTargets.some((target) => target !== followers[0].endpoint));
      });
    }

    it("dials a balancer again when serializable reads stay behind the floor", async () => {
      const [victim, other] = await followersOf(cluster.etcd), { id } = newGroup();
      await using balancer = await startBalancer([victim.endpoint, other.endpoint]);
      await using store = await cluster.open(balancer.endpoint, { consistency: "serializable" });
      await using writer = await cluster.open(other.endpoint);
      await store.save(id("a"), { n: 1 });
      await victim.cutOff();
      try {
        const { revision } = await writer.save(id("a"), { n: 2 });
        assertEquals((await store.get(id("a"), { minRevision: revision })).data, { n: 2 });
      } finally {
        await victim.heal();
      }
    });

    it("dials again when the first connection is accepted but never answers", async () => {
      await onStoresOfTheirOwn(async (open, call) => {
        await using proxy = await startProxy(cluster.etcd.endpoints[0]);
        proxy.stallNextConnection();
        await using store = await open(proxy.endpoint);
        await call(store);
        assert(proxy.connections >= 2);
      });
    });

    for (const [when, idleMs] of [["an idle connection", 1200], ["a connection that was just in use", 0]] as const) {
      it(`completes each call after a NAT has dropped ${when}`, async () => {
        await onStoresOfTheirOwn(async (open, call) => {
          await using proxy = await startProxy(cluster.etcd.endpoints[0]);
          await using store = await open(proxy.endpoint);
          await store.save(newGroup().id("a"), {});
          proxy.dropOpenConnections();
          await sleep(idleMs);
          await call(store);
        });
      });
    }

    it("gets a new lease for its receipts elsewhere when a NAT has dropped the connection that it asked on", async () => {
      await using proxy = await startProxy(cluster.etcd.endpoints[0]);
      // A first write needs a lease, as does one after an idle spell. The limit is below that of the lease's request.
      await using store = await cluster.open(proxy.endpoint, { timeoutMs: 4900 });
      const id = newGroup().id("a");
      await store.find(id);
      proxy.dropOpenConnections();
      assertEquals(await store.save(id, {}, { ttl: 600 }), await store.get(id));
    });

    it("moves a quiet watch and cache off a connection that a NAT has dropped", async () => {
      await using proxy = await startProxy(cluster.etcd.endpoints[0]);
      await using store = await cluster.open(proxy.endpoint);
      await using writer = await cluster.open();
      const following = await startFollowing(store, writer);
      proxy.dropOpenConnections();
      await following.check();
    });

    it("follows a name to its new address, also after a time without one", async () => {
      await using stack = new AsyncDisposableStack();
      const { proxies, endpoint, addresses } = await onOnePort(stack, cluster.etcd.members);
      using name = fakeName(NAME, [addresses[0]]);
      await using store = await cluster.open(endpoint);
      const following = await startFollowing(store);

      name.addresses = [addresses[1]];
      proxies[0].blackHole();
      await following.check();

      name.addresses = [];
      await proxies[1].stop();
      await assertRejects(() => store.find(newGroup().id("a")), ClusterError, "ENOTFOUND");
      name.addresses = [addresses[2]];
      await Promise.all([following.check(), makeEveryCall(store)]);
    });

    it("tries a name's other addresses when one refuses, one stalls, and the member in use is cut off", async () => {
      await using stack = new AsyncDisposableStack();
      const [victim, other] = await followersOf(cluster.etcd);
      const { proxies, endpoint, addresses } = await onOnePort(stack, [victim, other, other, other]);
      await proxies[1].stop();
      proxies[2].blackHole();
      using _name = fakeName(NAME, addresses);
      await using store = await cluster.open(endpoint);
      await outlasts(store, victim, "cutOff");
      assert([0, 2, 3].every((n) => proxies[n].connections > 0));
    });
  });
}
