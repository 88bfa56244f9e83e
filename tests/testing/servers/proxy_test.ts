import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterAll, afterEach, beforeAll, beforeEach, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { type EtcdCluster, type FaultProxy, startEtcd, startProxy } from "../../../src/testing/servers/mod.ts";
import { request } from "../../../src/testing/servers/request.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { connect, until } from "./support.ts";

describeWithEtcd("startProxy", () => {
  let etcd: EtcdCluster;
  let proxy: FaultProxy;
  let direct: ReturnType<typeof connect>;
  let client: ReturnType<typeof connect>;
  const put = (key: string, value = "written", timeoutMs = 30_000) =>
    client.kv.put({ key: Buffer.from(key), value: Buffer.from(value) }, { deadline: Date.now() + timeoutMs });

  beforeAll(async () => {
    etcd = await startEtcd();
    direct = connect(etcd.endpoints[0]);
  });
  beforeEach(async () => {
    proxy = await startProxy(etcd.endpoints[0]);
    client = connect(proxy.endpoint);
  });
  afterEach(async () => {
    client.close();
    await proxy.stop();
  });
  afterAll(async () => {
    direct.close();
    await etcd.stop();
  });

  it("passes large messages whole, and counts", async () => {
    const value = "x".repeat(1_000_000);
    await put("large", value);
    assert(await client.get("large") === value);
    assertEquals([proxy.connections, proxy.open], [1, 1]);
    assert(proxy.bytesToClient > value.length);
    proxy.disconnect();
    await until(() => proxy.open === 0);
  });

  for (const connection of ["new", "warm"]) {
    it(`loses a reply on a ${connection} connection only once the write is applied`, async () => {
      if (connection === "warm") await put("warm-up");
      proxy.loseNextReply();
      await assertRejects(() => put(connection, "x".repeat(200_000)));
      assertEquals((await direct.get(connection))?.length, 200_000);
      await until(() => put("afterwards"));
    });
  }

  it("loses the reply to a chosen request", async () => {
    proxy.loseNextReply({ containing: "chosen" });
    await put("other");
    await assertRejects(() => put("chosen"));
    assertEquals(await direct.get("chosen"), "written");
  });

  it("loses a reply over HTTP/1.1", async () => {
    proxy.loseNextReply();
    const body = { key: btoa("http"), value: btoa("written") };
    await assertRejects(() => request("POST", `http://${proxy.endpoint}/v3/kv/put`, { body }));
    assertEquals(await direct.get("http"), "written");
  });

  it("drops replies while requests arrive", async () => {
    await put("warm-up");
    proxy.dropReplies();
    await assertRejects(() => put("dropped", "written", 1_000), Error, "DEADLINE_EXCEEDED");
    await until(() => direct.get("dropped"));
    proxy.heal();
    await until(() => put("afterwards"));
  });

  it("passes nothing through a black hole", async () => {
    await put("warm-up");
    proxy.blackHole();
    await assertRejects(() => put("swallowed", "written", 300), Error, "DEADLINE_EXCEEDED");
    proxy.heal();
    await until(() => put("afterwards"));
    assertEquals(await direct.get("swallowed"), null);
  });

  it("delays replies", async () => {
    await put("warm-up");
    proxy.delayReplies(200);
    const started = performance.now();
    await put("delayed");
    assert(performance.now() - started >= 200);
  });

  it("holds a watch back while calls go on", async () => {
    const watch = await client.watchClient.watch();
    const seen: string[] = [];
    watch.on("error", () => {}).write({ create_request: { key: Buffer.from("watched") } });
    await new Promise((created) => watch.on("data", created));
    watch.on("data", ({ events }) => seen.push(...events.map(({ kv }) => kv.value.toString())));
    proxy.holdStreams();
    for (const value of ["1", "2", "3"]) await put("watched", value);
    assertEquals(seen, []);
    proxy.heal();
    await until(() => seen.length === 3);
    assertEquals(seen, ["1", "2", "3"]);
    watch.cancel();
  });

  it("refuses a target that is not host:port", async () => {
    await assertRejects(() => startProxy(etcd.url), TypeError);
  });
});
