import { assert, assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { afterAll, afterEach, beforeAll, it } from "@std/testing/bdd";
import { Etcd3, EtcdLeaseInvalidError } from "etcd3";
import { orderedEtcd3, type OrderedEtcd3Options } from "../../../ordering/etcd3/mod.ts";
import { NoGreaterRevisionError, OrderViolationError, OutcomeUnknownError } from "../../../ordering/mod.ts";
import { type EtcdCluster, startEtcd, startProxy } from "../../../src/testing/mod.ts";
import { eventually } from "../../support/apps.ts";
import { describeWithEtcd } from "../../support/servers.ts";

describeWithEtcd("orderedEtcd3", () => {
  let cluster: EtcdCluster;
  const clients: Etcd3[] = [];
  const connect = (options: Partial<OrderedEtcd3Options> = {}) => {
    const client = orderedEtcd3({ hosts: cluster.endpoints, ...options });
    clients.push(client);
    return client;
  };
  beforeAll(async () => void (cluster = await startEtcd({ members: 3 })));
  afterEach(() => clients.splice(0).forEach((client) => client.close()));
  afterAll(() => cluster.stop());

  it("runs existing code unchanged", async () => {
    const etcd = connect();
    assertInstanceOf(etcd, Etcd3);
    const team = etcd.namespace("team/");
    await team.put("a").value("1");
    assertEquals((await team.put("a").value("2").getPrevious())?.value.toString(), "1");
    assert((await team.if("a", "Value", "==", "2").then(team.put("b").value("3")).commit()).succeeded);
    await team.stm().transact(async (tx) => tx.put("c").value(await tx.get("b").number() ?? 0));
    assertEquals(await team.getAll().strings(), { a: "2", b: "3", c: "3" });
    assertEquals(await team.lock("lock").do(() => etcd.get("team/a").string()), "2");
    const { deleted, header } = await team.delete().prefix("a");
    assertEquals([deleted, etcd.revision], ["1", header.revision]);
    await assertRejects(() => etcd.put("x").value("y").lease("12345").exec(), EtcdLeaseInvalidError);
  });

  it("raises the floor with watch events", async () => {
    const etcd = connect();
    const watcher = await etcd.watch().key("watched").create();
    const { header } = await connect().put("watched").value("1");
    await eventually(() => etcd.revision === header.revision);
    await watcher.cancel();
  });

  it("does not resend a write whose reply was lost", async () => {
    await using proxy = await startProxy(cluster.endpoints[0]);
    const etcd = connect({ hosts: [proxy.endpoint, cluster.endpoints[1]] });
    proxy.loseNextReply({ containing: "only-once" });
    await assertRejects(() => etcd.put("lost").value("only-once").exec(), OutcomeUnknownError);
    assertEquals((await etcd.get("lost").exec()).kvs[0].version, "1");
  });

  it("applies each policy to a member that is cut off", async () => {
    const leader = await cluster.leader();
    const behind = cluster.members.find((member) => member !== leader)!;
    const hosts = [behind.endpoint, leader.endpoint];
    await connect({ hosts }).put("mode").value("old");
    await behind.cutOff();
    const { header: { revision } } = await connect({ hosts: leader.endpoint }).put("mode").value("new");
    const atFloor = (options: Partial<OrderedEtcd3Options> = {}) => {
      const etcd = connect({ hosts, ...options });
      etcd.observe(revision);
      return etcd;
    };
    const mode = (etcd: Etcd3) => etcd.get("mode").serializable(true).string();
    const isNew = async (etcd: Etcd3) => (await etcd.if("mode", "Value", "==", "new").commit());

    const plain = new Etcd3({ hosts: behind.endpoint });
    clients.push(plain);
    assertEquals([await mode(plain), (await isNew(plain)).succeeded], ["old", false]);

    assertEquals(await mode(atFloor()), "new");
    assertEquals(await atFloor().namespace("mo").getAll().serializable(true).strings(), { de: "new" });
    assertEquals(await atFloor().get("mode").serializable(true).revision(revision).string(), "new");
    assert((await isNew(atFloor())).succeeded);
    const linearized = await isNew(atFloor({ onViolation: "linearize" }));
    assertEquals([linearized.succeeded, linearized.responses], [true, []]);
    await assertRejects(() => mode(atFloor({ onViolation: "error" })), OrderViolationError);
    await assertRejects(() => mode(atFloor({ hosts: behind.endpoint })), NoGreaterRevisionError);

    const waiting = mode(atFloor({ onViolation: "wait", timeoutMs: 30_000 }));
    await behind.heal();
    assertEquals(await waiting, "new");
  });
});
