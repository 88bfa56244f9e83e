import { assertEquals, assertNotEquals, assertRejects, assertThrows } from "@std/assert";
import { it } from "@std/testing/bdd";
import { readFileSync } from "node:fs";
import { openStore } from "../../../mod.ts";
import { type Certificates, startEtcd } from "../../../src/testing/servers/mod.ts";
import { request } from "../../../src/testing/servers/request.ts";
import { enableAuth } from "../../support/etcd_auth.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { connect, put, readLocally } from "./support.ts";

const QUICK_ELECTIONS = ["--heartbeat-interval=50", "--election-timeout=500"];

describeWithEtcd("operating an etcd cluster", () => {
  it("replaces its only member, and keeps the data", async () => {
    await using etcd = await startEtcd({ flags: QUICK_ELECTIONS });
    const [old] = etcd.members;
    await put(old, "kept", "yes");
    const backup = await etcd.backup();
    await assertRejects(() => etcd.removeMember(old), RangeError);

    const added = await etcd.addMember();
    assertEquals(etcd.url, `etcd://${old.endpoint},${added.endpoint}`);
    await etcd.removeMember(old);
    assertEquals([etcd.members, etcd.endpoints, etcd.url], [[added], [added.endpoint], added.url]);
    await added.restart();
    assertEquals((await readLocally(added, "kept")).value, "yes");
    using client = connect(added.endpoint);
    assertEquals((await client.cluster.memberList({})).members.map(({ name }) => name), [added.name]);

    await assertRejects(() => readLocally(old, "kept"));
    await assertRejects(() => old.restart(), Error, "removed");
    await assertRejects(() => etcd.removeMember(old), RangeError);
    await assertRejects(() => etcd.restore(backup), RangeError);
  });

  it("adds and removes a learner", async () => {
    await using etcd = await startEtcd({ flags: QUICK_ELECTIONS });
    const [voter] = etcd.members;
    await put(voter, "learnt", "yes");
    const learner = await etcd.addMember({ learner: true });
    assertEquals((await readLocally(learner, "learnt")).value, "yes");
    await assertRejects(() => put(learner, "a", "b"), Error, "learner");
    await assertRejects(() => etcd.moveLeader(learner), RangeError);
    await etcd.removeMember(learner);
    assertEquals(etcd.members, [voter]);
  });

  it("rotates its certificates in place, and serves them from the next restart", async () => {
    await using etcd = await startEtcd({ tls: { clientCertificates: true }, flags: QUICK_ELECTIONS });
    const version = (tls: Certificates) => request("GET", `https://${etcd.endpoints[0]}/version`, { tls });
    const old = etcd.certificates!;
    etcd.rotateCertificates();
    const renewed = etcd.certificates!;
    for (const part of ["ca", "cert", "key"] as const) {
      assertNotEquals(renewed[part], old[part]);
      assertEquals(readFileSync(old[`${part}Path`], "utf8"), renewed[part]);
    }
    assertEquals((await version(old)).status, 200);
    await assertRejects(() => version(renewed));
    assertEquals(await etcd.leader(), etcd.members[0]);

    await etcd.members[0].restart({ graceful: true });
    assertEquals((await version(renewed)).status, 200);
    await assertRejects(() => version(old));
    await assertRejects(() => version({ ...old, ca: renewed.ca }));
  });

  for (const tls of [false, { clientCertificates: true }]) {
    it(`serves through a gRPC proxy, and confines a user to a prefix, ${tls ? "with" : "without"} TLS`, async () => {
      await using etcd = await startEtcd({ tls, flags: ["--bcrypt-cost=4", ...QUICK_ELECTIONS] });
      if (!tls) assertThrows(() => etcd.rotateCertificates(), Error, "tls");
      const proxy = await etcd.startGrpcProxy();
      assertEquals(proxy.url, `etcd://${proxy.endpoint}`);
      assertEquals(await put(proxy, "a", "b"), "2");

      const { url } = await enableAuth(etcd, ["team/"]);
      const { ca, cert, key } = etcd.certificates ?? {};
      const options = tls ? { etcd: { tls: { ca, cert, key } } } : {};
      await using inside = await openStore(`${url}?prefix=team/`, options);
      await using outside = await openStore(`${url}?prefix=other/`, options);
      assertEquals((await inside.save("/planes/radius/local", {})).revision, "3");
      await assertRejects(() => outside.save("/planes/radius/local", {}), Error, "permission denied");

      await etcd.stop();
      await assertRejects(() => request("GET", `http://${proxy.endpoint}/health`), Error, "ECONNREFUSED");
    });
  }
});
