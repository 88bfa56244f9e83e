import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { ClientClosedError, EtcdLockFailedError, GRPCDeadlineExceededError } from "etcd3";
import { InvalidError, OutcomeUnknownError } from "../../../ordering/mod.ts";
import { startProxy } from "../../../src/testing/mod.ts";
import { eventually, sleep } from "../../support/apps.ts";
import { enableAuth } from "../../support/etcd_auth.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { beforeFirstTxn, recordingOptions, useCluster } from "./support.ts";

describeWithEtcd("the drop-in's calls", () => {
  const { cluster, connect } = useCluster();
  /** A client whose faults npm:etcd3's own retries cannot hide. */
  const behindProxy = async (options = {}) => {
    const proxy = await startProxy(cluster().endpoints[0]);
    const once = { execute: (call: () => unknown) => call() } as never;
    const etcd = connect({ hosts: proxy.endpoint, faultHandling: { global: once, host: () => once }, ...options });
    return { proxy, etcd, [Symbol.asyncDispose]: proxy.stop };
  };

  it("starts a transaction with txn(), in namespaces too", async () => {
    const etcd = connect(), inner = etcd.namespace("txn/").namespace("inner/");
    assert((await inner.txn().then(inner.put("a").value("1"), inner.put("b").value("2")).commit()).succeeded);
    const { succeeded, responses, header } = await inner.txn().if("a", "Value", "==", "1").and("b", "Value", "==", "3")
      .then(inner.delete().key("a")).else(inner.get("b")).commit();
    assertEquals([succeeded, String(responses[0].response_range.kvs[0].value)], [false, "2"]);
    assertEquals(etcd.revision, header.revision);
    assert((await etcd.txn().if("txn/inner/a", "Value", "==", "1").commit()).succeeded);
  });

  it("passes each call's options to gRPC", async () => {
    const team = connect().namespace("options/");
    const { methods, options } = recordingOptions();
    await team.put("a").value("1").options(options);
    await team.getAll().options(options);
    await team.delete().key("a").options(options);
    await team.stm({ callOptions: options }).transact((tx) => tx.get("a").options(options).string());
    assertEquals(methods.splice(0), ["Put", "Range", "DeleteRange", "Range", "Txn"]);

    const lease = team.lease(60, { ...options, autoKeepAlive: false });
    await lease.put("a").value("1").options(options);
    await lease.keepaliveOnce();
    await lease.revoke();
    assertEquals(methods.splice(0), ["LeaseGrant", "Put", "LeaseKeepAlive", "LeaseRevoke"]);

    await team.lock("lock").options(options).do(() => {});
    assertEquals(methods, ["LeaseGrant", "Txn", "LeaseRevoke"]);
  });

  it("ends a call at its own deadline, with npm:etcd3's error", async () => {
    await using both = await behindProxy({ timeoutMs: 100, attemptTimeoutMs: 10_000 });
    const { proxy, etcd } = both, past = { deadline: new Date(0) };
    await assertRejects(() => etcd.put("late").value("1").options(past).exec(), GRPCDeadlineExceededError);
    await assertRejects(() => etcd.lock("late").options(past).acquire(), GRPCDeadlineExceededError);
    await assertRejects(
      () => connect({ defaultCallOptions: () => past }).get("late").exec(),
      GRPCDeadlineExceededError,
    );
    await assertRejects(() => etcd.get("late").options({ deadline: NaN }).exec(), InvalidError);

    proxy.delayReplies(Infinity);
    const unlimited = etcd.get("late").options({ deadline: Infinity }).string();
    const soon = { deadline: Date.now() + 300 };
    await assertRejects(() => etcd.get("late").options(soon).exec(), GRPCDeadlineExceededError);
    proxy.heal();
    assertEquals(await unlimited, null);
  });

  it("finishes the calls that are under way at close(), and refuses new ones", async () => {
    await using both = await behindProxy({ attemptTimeoutMs: 10_000 });
    const { proxy, etcd } = both;
    await etcd.put("closing").value("1");
    proxy.delayReplies(Infinity);
    const calls = Promise.all([
      etcd.get("closing").string(),
      etcd.namespace("clos").getAll().count(),
      etcd.delete().key("missing").exec().then(({ deleted }) => deleted),
      etcd.leaseClient.leaseTimeToLive({ ID: 7 }).then(({ TTL }) => TTL),
    ]);
    etcd.close();
    await assertRejects(() => etcd.get("closing").exec(), ClientClosedError);
    await sleep(1100); // Longer than the guard's own grace for writes.
    proxy.heal();
    assertEquals(await calls, ["1", 1, "0", "-1"]);
    await eventually(() => proxy.open === 0);
  });

  it("acquires a lock whose reply is lost, and releases it", async () => {
    await using both = await behindProxy();
    const { proxy, etcd } = both, other = connect();
    const losing = beforeFirstTxn(() => proxy.loseNextReply({ containing: "lost-lock" }));
    const lock = await etcd.namespace("locks/").lock("lost-lock").options(losing).acquire();
    const { kvs: [{ lease, version }] } = await other.get("locks/lost-lock").exec();
    assertEquals([lease, version, proxy.connections], [await lock.leaseId(), "1", 2]);

    await using rival = await behindProxy();
    const losingToo = beforeFirstTxn(() => rival.proxy.loseNextReply({ containing: "lost-lock" }));
    await assertRejects(() => rival.etcd.lock("locks/lost-lock").options(losingToo).acquire(), EtcdLockFailedError);

    const keys = await other.getAll().prefix("locks/").keys();
    proxy.loseNextReply();
    await lock.release();
    assertEquals([keys, await other.getAll().prefix("locks/").keys()], [["locks/lost-lock"], []]);
  });

  it("lets no late copy of a request take a lock that has been released", async () => {
    await using both = await behindProxy();
    let deliver: () => Promise<void>;
    const holding = beforeFirstTxn(() => deliver = both.proxy.holdNextRequest({ containing: "held-lock" }));
    await both.etcd.lock("held-lock").options(holding).do(() => {});
    await deliver!();
    assertEquals(await connect().get("held-lock"), null);
  });

  it("gives up a lock whose outcome it cannot learn", async () => {
    await using both = await behindProxy();
    const { proxy, etcd } = both, other = connect();
    const options = beforeFirstTxn(proxy.dropReplies);
    const lock = etcd.lock("unknown").ttl(600).options({ ...options, deadline: Date.now() + 2000 });
    await assertRejects(() => lock.acquire(), OutcomeUnknownError);
    proxy.heal();
    await eventually(async () => await other.get("unknown") === null);
  });

  it("keeps a campaign's place and its proclamation when their replies are lost", async () => {
    await using both = await behindProxy();
    const { proxy, etcd } = both, other = connect();
    const first = await other.election("lost").campaign("first").wait();
    const observer = await other.election("lost").observe();
    const candidates = () => other.getAll().prefix("election/lost/").count();

    // Another candidate joins before the second can learn that it has.
    const options = beforeFirstTxn(proxy.dropReplies);
    const second = connect({ hosts: proxy.endpoint, defaultCallOptions: options }).election("lost").campaign("second");
    const elected = second.wait();
    await eventually(async () => await candidates() === 2);
    const third = other.election("lost").campaign("third");
    await eventually(async () => await candidates() === 3);
    proxy.heal();
    await first.resign();
    await elected;
    await eventually(() => observer.leader() === "second");

    proxy.loseNextReply({ containing: "renamed" });
    await second.proclaim("renamed");
    const { kvs: [{ value, version }] } = await etcd.get(await second.getCampaignKey()).exec();
    assertEquals([String(value), version], ["renamed", "2"]);
    await Promise.all([third.wait(), second.resign()]);
    await observer.cancel();
    await third.resign();
  });

  it("sends a user's own write once, though it looks like a lock's", async () => {
    await using both = await behindProxy();
    const { proxy, etcd } = both;
    const lease = etcd.lease(60, { autoKeepAlive: false });
    const losing = beforeFirstTxn(() => proxy.loseNextReply({ containing: "own-claim" }));
    const claim = etcd.if("own-claim", "Create", "==", 0).then(lease.put("own-claim").value(""));
    await assertRejects(() => claim.options(losing).commit(), OutcomeUnknownError);

    let runs = 0;
    proxy.loseNextReply({ containing: "from-stm" });
    const transaction = etcd.stm().transact((tx) => tx.put("stm").value(`from-stm ${++runs}`));
    await assertRejects(() => transaction, OutcomeUnknownError);
    assertEquals([runs, await etcd.get("stm")], [1, "from-stm 1"]);

    proxy.loseNextReply({ containing: "\x10*" }); // The id's field, with 42.
    await assertRejects(() => etcd.leaseClient.leaseGrant({ ID: 42, TTL: 60 }), OutcomeUnknownError);
  });

  it("resumes a watch that breaks before its backlog has come", async () => {
    await using both = await behindProxy();
    const { proxy, etcd } = both;
    const { header } = await etcd.put("backlog").value("1");
    await etcd.put("backlog").value("2");
    const values: string[] = [];
    const watcher = etcd.watch().key("backlog").startRevision(header.revision).watcher();
    watcher.on("put", ({ value }) => values.push(String(value))).once("connected", () => proxy.disconnect());
    await eventually(() => proxy.connections === 2);
    await etcd.put("backlog").value("3");
    await eventually(() => values.includes("3"));
    assertEquals(values, ["1", "2", "3"]);
    await watcher.cancel();
  });
});

describeWithEtcd("the drop-in's login", () => {
  const { cluster, connect } = useCluster({ flags: ["--bcrypt-cost=4"] });

  it("takes its own options, and is renewed for every kind of call", async () => {
    const early = connect({ auth: { username: "root", password: "root-password" } });
    await early.getUsers();
    const { root, username, password } = await enableAuth(cluster(), ["app/"]);
    assertEquals((await early.getUsers()).length, 2);

    const late = connect({ auth: { username, password, callOptions: { deadline: new Date(0) } } });
    await assertRejects(() => late.put("app/a").value("1").exec(), GRPCDeadlineExceededError);

    const { methods, options } = recordingOptions();
    const app = connect({ auth: { username, password, callOptions: () => options } }).namespace("app/");
    await app.lock("lock").do(() => app.put("a").value("1").exec());
    assertEquals(methods, ["Authenticate"]);

    // A change of password ends the user's tokens.
    await connect({ auth: root }).user(username).setPassword(password);
    await sleep(1000); // A stream trusts a token that was accepted within the last second.
    const watcher = await app.watch().key("a").create();
    assertEquals(methods, ["Authenticate", "Authenticate"]);
    await watcher.cancel();
  });
});
