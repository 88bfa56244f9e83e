import { assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { ClusterError, openStore } from "../../../../mod.ts";
import { startEtcd } from "../../../../src/testing/mod.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { makeEveryCall, newGroup, startFollowing } from "../support.ts";

const MUTUAL = { tls: { clientCertificates: true } };

describeWithEtcd("etcds:// on a port that has no TLS", () => {
  it("fails with a hint, which a port that is closed does not get", async () => {
    await using etcd = await startEtcd();
    await using store = await openStore(`etcds://${etcd.endpoints[0]}`);
    await assertRejects(() => store.find(newGroup().id("a")), ClusterError, "use etcd://");
    await etcd.members[0].kill();
    const { message } = await assertRejects(() => store.find(newGroup().id("a")), ClusterError);
    assertEquals(message.includes("use etcd"), false);
  });
});

describeWithEtcd("certificate files that are replaced", () => {
  it("are read at the next dial, whether the URL or the options name them", async () => {
    await using etcd = await startEtcd(MUTUAL);
    const { caPath, certPath, keyPath, ...pem } = etcd.certificates!;
    await using byUrl = await openStore(`${etcd.url}?ca=${caPath}&cert=${certPath}&key=${keyPath}`);
    await using byOption = await openStore(etcd.url, {
      etcd: { tls: { caFile: caPath, certFile: certPath, keyFile: keyPath } },
    });
    await using byContent = await openStore(etcd.url, { etcd: { tls: pem } });
    const following = await Promise.all([byUrl, byOption].map((store) => startFollowing(store)));

    etcd.rotateCertificates();
    await etcd.members[0].restart({ graceful: true });
    await Promise.all([...following.map(({ check }) => check()), makeEveryCall(byUrl), makeEveryCall(byOption)]);
    await assertRejects(() => byContent.find(newGroup().id("a")), ClusterError);
  });

  it("fail calls while they are half written or missing, and end no watch", async () => {
    await using etcd = await startEtcd(MUTUAL);
    const { caPath, certPath, keyPath, key } = etcd.certificates!;
    await using store = await openStore(`${etcd.url}?ca=${caPath}&cert=${certPath}&key=${keyPath}`);
    const following = await startFollowing(store);

    await Deno.writeTextFile(keyPath, key.slice(0, 60));
    await etcd.members[0].kill();
    await assertRejects(() => store.save(newGroup().id("a"), {}), ClusterError, "certificates cannot be read");
    await Deno.remove(keyPath);
    await assertRejects(() => store.find(newGroup().id("a")), ClusterError, "key file cannot be read: ENOENT");
    await Deno.writeTextFile(keyPath, key);
    await etcd.members[0].restart();
    await following.check();
  });
});
