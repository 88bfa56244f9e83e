import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { once } from "node:events";
import { startProxy } from "../../../src/testing/mod.ts";
import { eventually, sleep } from "../../support/apps.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { useCluster, watchValues } from "./support.ts";

describeWithEtcd("the drop-in's streams", () => {
  const { cluster, connect } = useCluster();

  it("replaces a watch's stream that goes silent while the connection answers", async () => {
    await using proxy = await startProxy(cluster().endpoints[0]);
    const etcd = connect({ hosts: proxy.endpoint, attemptTimeoutMs: 200 });
    const { watcher, values } = await watchValues(etcd, "silent");
    proxy.holdStreams();
    await etcd.put("silent").value("1");
    const [error] = await once(watcher, "disconnected");
    assertMatch(error.message, /went silent/);
    proxy.heal();
    await etcd.put("silent").value("2");
    await eventually(() => values.includes("2"));
    assertEquals(values, ["1", "2"]);
    await watcher.cancel();
  });

  it("keeps an idle watch's stream, also through etcd grpc-proxy", async () => {
    const { endpoint } = await cluster().startGrpcProxy();
    await Promise.all([cluster().endpoints[0], endpoint].map(async (hosts) => {
      const etcd = connect({ hosts, attemptTimeoutMs: 300 });
      const { watcher, values, breaks } = await watchValues(etcd, hosts);
      await sleep(5000);
      const second = await watchValues(etcd, hosts);
      await etcd.put(hosts).value("1");
      await eventually(() => values.length > 0 && second.values.length > 0);
      assertEquals(breaks, []);
      await watcher.cancel();
      await second.watcher.cancel();
    }));
  });

  it("gives up a lease's silent stream long before the lease expires", async () => {
    await using proxy = await startProxy(cluster().endpoints[0]);
    const etcd = connect({ hosts: proxy.endpoint, attemptTimeoutMs: 200 });
    proxy.holdStreams();
    const lease = etcd.lease(600);
    const [error] = await once(lease, "keepaliveFailed");
    assertMatch(error.message, /went silent/);
    await assertRejects(() => lease.keepaliveOnce(), Error, "went silent");
    proxy.heal();
    await once(lease, "keepaliveSucceeded");
    await lease.revoke();
  });

  it("creates further watchers after one has been refused", async () => {
    const etcd = connect();
    const refuse = () => assertRejects(() => etcd.watch().inRange({ start: "b", end: "a" }).create(), Error, "empty");
    await refuse();
    const first = await watchValues(etcd, "next");
    const [, second] = await Promise.all([refuse(), watchValues(etcd, "next")]);
    await etcd.put("next").value("1");
    await eventually(() => first.values.length > 0 && second.values.length > 0);
    await first.watcher.cancel();
    await second.watcher.cancel();
  });
});
