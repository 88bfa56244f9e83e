import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { once } from "node:events";
import http2 from "node:http2";
import { createServer } from "node:net";
import { ClusterError } from "../../../ordering/mod.ts";
import { startBalancer, startEtcd, startProxy } from "../../../src/testing/mod.ts";
import { setEnv } from "../../backends/kubernetes/support.ts";
import { eventually, sleep } from "../../support/apps.ts";
import { listening } from "../../support/fronts.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { useCluster } from "./support.ts";

/** Notes, for each GOAWAY that a new session gets, whether a handler closed the session. That is what crashes Deno. */
function observeGoaways() {
  const closedInHandler: boolean[] = [];
  const { connect } = http2;
  http2.connect = ((...args: Parameters<typeof connect>) => {
    const session = connect(...args), emit = session.emit.bind(session) as (...args: unknown[]) => boolean;
    session.emit = (...event: unknown[]) => {
      // The runtime's own handler goes on after the event, and a microtask runs after that.
      if (event[0] === "goaway" && !session.closed) queueMicrotask(() => closedInHandler.push(session.closed));
      return emit(...event);
    };
    return session;
  }) as typeof connect;
  return { closedInHandler, [Symbol.dispose]: () => void (http2.connect = connect) };
}

/** Collects the HTTP/2 sessions that are opened. */
function observeSessions() {
  const sessions: http2.ClientHttp2Session[] = [];
  const { connect } = http2;
  http2.connect = ((...args: Parameters<typeof connect>) => {
    sessions.push(connect(...args));
    return sessions.at(-1);
  }) as typeof connect;
  return { sessions, [Symbol.dispose]: () => void (http2.connect = connect) };
}

describeWithEtcd("the drop-in's connections", () => {
  const { cluster, connect } = useCluster({ members: 3 });

  it("dials again when the first connection never answers", async () => {
    await using proxy = await startProxy(cluster().endpoints[0]);
    const options = { hosts: proxy.endpoint, attemptTimeoutMs: 300 };
    proxy.stallNextConnection();
    await connect(options).put("stalled").value("1");
    proxy.stallNextConnection();
    assertEquals(await connect(options).get("stalled"), "1");
    proxy.stallNextConnection();
    await (await connect(options).watch().key("stalled").create()).cancel();
    proxy.stallNextConnection();
    assertEquals((await connect({ ...options, dialTimeout: 500 }).cluster.memberList({})).members.length, 3);
  });

  it("writes, reads and watches after a NAT has dropped an idle connection", async () => {
    await using proxy = await startProxy(cluster().endpoints[0]);
    const etcd = connect({ hosts: proxy.endpoint, attemptTimeoutMs: 300 });
    const watcher = await etcd.watch().key("idle").create();
    const values: string[] = [];
    watcher.on("put", ({ value }) => values.push(String(value)));
    await etcd.put("idle").value("1");
    await sleep(1000);
    proxy.dropOpenConnections();
    await etcd.put("idle").value("2");
    await eventually(() => values.length === 2);
    await watcher.cancel();
    proxy.dropOpenConnections();
    assertEquals([(await etcd.get("idle").exec()).kvs[0].version, values], ["2", ["1", "2"]]);
  });

  it("connects again before its stream ids run out, and loses no call and no event", async () => {
    using observed = observeSessions();
    const etcd = connect({ hosts: cluster().endpoints[0] });
    const watcher = await etcd.watch().key("ids").create();
    let events = 0;
    watcher.on("put", () => events++);
    await etcd.maintenance.status();
    const old = [...observed.sessions];
    for (const session of old) session.setNextStreamID(2 ** 31 - 41);
    for (let n = 0; n < 30; n++) {
      await Promise.all([etcd.put("ids").value(n).exec(), etcd.get("ids").exec(), etcd.maintenance.status()]);
    }
    await eventually(() => events === 30);
    await watcher.cancel();
    await eventually(() => old.every(({ destroyed }) => destroyed));
    assertEquals([old.length, observed.sessions.length], [2, 4]);
  });

  it("checks which cluster it has reached on each new connection, before it writes", async () => {
    await using other = await startEtcd();
    await using balancer = await startBalancer([cluster().endpoints[0]]);
    await using proxy = await startProxy(balancer.endpoint);
    const etcd = connect({ hosts: proxy.endpoint, timeoutMs: 3000 });
    await etcd.put("moved").value("1");
    balancer.setTargets(other.endpoints);
    proxy.disconnect();
    await assertRejects(() => etcd.get("moved").exec(), ClusterError, "cluster");
    await assertRejects(() => etcd.put("moved").value("2").exec(), ClusterError, "cluster");
    assertEquals(await connect({ hosts: other.endpoints }).get("moved"), null);
  });

  it("gives up a proxy that never answers CONNECT", async () => {
    await using proxy = await listening(createServer((socket) => socket.resume()));
    using _ = setEnv({ grpc_proxy: `http://${proxy.address}`, no_grpc_proxy: "none.test" });
    const etcd = connect({ hosts: cluster().endpoints[0], dialTimeout: 200 });
    await assertRejects(() => etcd.maintenance.status(), Error, "timed out connecting");
  });

  it("gets through to a server that is slower than the first time limit", async () => {
    await using proxy = await startProxy(cluster().endpoints[0]);
    proxy.delayReplies(250);
    const etcd = connect({ hosts: proxy.endpoint, attemptTimeoutMs: 200 });
    await etcd.put("slow").value("1");
    assertEquals(await etcd.get("slow"), "1");
  });

  it("leaves a cut-off member behind a balancer, or among the addresses of one name", async () => {
    const leader = await cluster().leader();
    const behind = cluster().members.find((member) => member !== leader)!;
    await using balancer = await startBalancer([behind.endpoint]);
    const [reader, writer, stale, watching, leasing] = [1, 2, 3, 4, 5].map(() => connect({ hosts: balancer.endpoint }));
    await Promise.all([reader, writer, stale].map((etcd) => etcd.put("mode").value("old").exec()));
    const watcher = await watching.watch().key("mode").create(), lease = leasing.lease(60);
    await once(lease, "keepaliveSucceeded");
    const moved = Promise.all([
      once(watcher, "put"),
      once(lease, "keepaliveSucceeded"),
      once(lease, "keepaliveFailed"),
    ]);

    await behind.cutOff();
    try {
      const { header } = await connect({ hosts: leader.endpoint }).put("mode").value("new");
      balancer.setTargets([leader.endpoint]);
      stale.observe(header.revision);
      assertEquals(await stale.get("mode").serializable(true), "new");
      assertEquals(await reader.get("mode"), "new");
      await writer.put("balanced").value("1");
      assertEquals(String((await moved)[0][0].value), "new");

      const named = connect({ hosts: `ipv4:${behind.endpoint},${leader.endpoint}`, timeoutMs: 30_000 });
      assertEquals(await named.get("mode"), "new");
      await Promise.all([watcher.cancel(), lease.revoke()]);
    } finally {
      lease.release();
      await behind.heal();
    }
  });

  it("closes no session inside a GOAWAY handler", async () => {
    const leader = await cluster().leader();
    const member = cluster().members.find((member) => member !== leader)!;
    using goaways = observeGoaways();
    const etcd = connect({ hosts: [member.endpoint, leader.endpoint] });
    const watcher = await etcd.watch().key("restart").create(), lease = etcd.lease(60);
    await lease.put("restart-lease").value("1");
    await connect({ hosts: member.endpoint }).maintenance.status();

    await member.restart({ graceful: true });
    await Promise.all([once(watcher, "put"), etcd.put("restart").value("1").exec()]);
    await Promise.all([watcher.cancel(), lease.revoke()]);
    if (cluster().version.startsWith("3.4.")) return; // It sends no GOAWAY.
    assert(
      goaways.closedInHandler.length >= 2 && !goaways.closedInHandler.includes(true),
      `${goaways.closedInHandler}`,
    );
  });
});
