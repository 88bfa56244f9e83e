import { assert, assertEquals, assertMatch } from "@std/assert";
import { it } from "@std/testing/bdd";
import { Etcd3 } from "etcd3";
import { openStore } from "../../mod.ts";
import { startEtcd, startKubernetes } from "../../src/testing/mod.ts";
import { radiusDump } from "../support/radius_data.ts";
import { describeWithEtcd, describeWithKubernetes } from "../support/servers.ts";
import { GROUP, json, jsonLines, ratchet } from "./support.ts";

describeWithEtcd("ratchet status", () => {
  it("shows the lag of a member that is cut off, and fails for one that is down", async () => {
    await using etcd = await startEtcd({ members: 3 });
    const leader = await etcd.leader();
    const behind = etcd.members.find((member) => member !== leader)!;
    await behind.cutOff();
    for (let i = 0; i < 2; i++) await json(["save", GROUP, "-d", "{}", "-s", leader.url]);
    const endpoints = JSON.parse((await ratchet(["status", "-s", etcd.url, "--json"])).stdout);
    const [ahead, late] = [leader, behind].map((member) => endpoints[etcd.members.indexOf(member)]);
    // A command's own upkeep may take revisions too.
    assert(late.lag >= 2);
    assertEquals([ahead.lag, late.lag], [0, ahead.revision - late.revision]);

    await behind.kill();
    const { code, stdout } = await ratchet(["status", "-s", etcd.url]);
    assertEquals(code, 6);
    assertMatch(stdout, /^ENDPOINT +REVISION +LAG[^]* leader +healthy/);
  });
});

describeWithKubernetes("ratchet copy", () => {
  it("moves what Radius stored in etcd to Kubernetes", async () => {
    await using etcd = await startEtcd();
    await using cluster = await startKubernetes({ installCrd: false });
    const client = new Etcd3({ hosts: etcd.endpoints });
    for (const { key, value } of radiusDump) await client.put(key).value(value);
    client.close();
    await json(["import", "-s", etcd.url], { stdin: jsonLines([{ key: "/locks/a", base64: "/w==", ttl: 900 }]) });

    await json(["crd", "--install", "-s", cluster.url]);
    const [{ items: [, role] }] = await json(["crd", "-s", cluster.url]);
    const { url } = await cluster.createUser(role);
    const copy = async (...args: string[]) =>
      (await json(["copy", etcd.url, url, "--keys", "locks", "--timeout", "60", ...args]))[0];
    const total = radiusDump.length + 1;
    assertEquals((await copy("--dry-run")).created, total);
    assertEquals((await copy()).created, total);
    assertEquals((await copy()).identical, total);

    await using store = await openStore(url);
    for (const { value } of radiusDump) {
      const { ID, Data, APIVersion, ContentType } = JSON.parse(value);
      const { id, data, apiVersion = "", contentType = "" } = await store.get(ID);
      assertEquals([id, data, apiVersion, contentType], [ID, Data, APIVersion, ContentType]);
    }
    const [lock, end] = (await json(["export", "-s", url, "--keys", "/"])).slice(-2);
    assertEquals([lock.base64, end.count], ["/w==", total]);
    // etcd rounds an expiry up by as much as a twentieth, and a second or two.
    assert(lock.ttl > 600 && lock.ttl < 950, `${lock.ttl} seconds`);
  });
});
