import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterAll, afterEach, beforeAll, beforeEach, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { type EtcdCluster, type FaultProxy, startEtcd, startProxy } from "../../../src/testing/servers/mod.ts";
import { dial } from "../../../src/testing/servers/ports.ts";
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

  it("drops the open connections for good, and serves new ones", async () => {
    const socket = dial(proxy.endpoint);
    socket.write("GET /version HTTP/1.1\r\nHost: localhost\r\n\r\n");
    await once(socket, "data");
    proxy.dropOpenConnections();
    proxy.heal();
    const heard: string[] = [];
    for (const event of ["data", "close"]) socket.on(event, () => heard.push(event));
    const body = JSON.stringify({ key: btoa("forgotten"), value: btoa("written") });
    socket.write(`POST /v3/kv/put HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
    await put("afterwards");
    await etcd.members[0].restart();
    assertEquals(await until(() => direct.get("afterwards")), "written");
    assertEquals([await direct.get("forgotten"), heard], [null, []]);
    socket.destroy();
  });

  it("stalls one connection, and serves the next", async () => {
    const version = (timeoutMs?: number) => request("GET", `http://${proxy.endpoint}/version`, { timeoutMs });
    proxy.stallNextConnection();
    await assertRejects(() => version(300), Error, "timed out");
    assertEquals((await version()).status, 200);
    await until(() => proxy.open === 0);
  });

  for (const size of [1, 20_000, 300_000]) {
    it(`holds a chosen request of ${size} bytes among others, and delivers it late`, async () => {
      const key = `late-${size}`;
      const deliver = proxy.holdNextRequest({ containing: key });
      await Promise.all([put("other"), put("large", "x".repeat(300_000)), put("another")]);
      await assertRejects(deliver, Error, "No request has been held");
      const [, held] = await Promise.allSettled([put("before"), put(key, "x".repeat(size)), put("after")]);
      assertEquals(held.status, "rejected");
      assertEquals(await direct.get(key), null);
      await until(() => put(key, "second copy"));
      proxy.disconnect();
      proxy.heal();
      await deliver();
      assertEquals((await direct.get(key))?.length, size);
    });
  }

  it("delivers a held request after its deadline has passed", async () => {
    await put("warm-up");
    const deliver = proxy.holdNextRequest();
    await assertRejects(() => put("overdue", "written", 1_000), Error, "UNAVAILABLE");
    await sleep(1_100);
    await deliver();
    assertEquals(await direct.get("overdue"), "written");
  });

  it("says when a held request can no longer be delivered", async () => {
    const deliver = proxy.holdNextRequest();
    await assertRejects(() => put("undelivered"));
    await proxy.stop();
    await assertRejects(deliver, Error, "no answer");
  });

  it("listens on another loopback address at the same port", { ignore: Deno.build.os !== "linux" }, async () => {
    const port = Number(proxy.endpoint.split(":")[1]);
    await using second = await startProxy(etcd.endpoints[0], { host: "127.0.0.2", port });
    assertEquals(second.endpoint, `127.0.0.2:${port}`);
    assertEquals((await request("GET", `http://${second.endpoint}/version`)).status, 200);
    assertEquals([proxy.connections, second.connections], [0, 1]);
  });

  it("refuses a host that is not a loopback address", async () => {
    await assertRejects(() => startProxy(etcd.endpoints[0], { host: "localhost" }), RangeError);
  });

  it("refuses a target that is not host:port", async () => {
    await assertRejects(() => startProxy(etcd.url), TypeError);
  });
});
