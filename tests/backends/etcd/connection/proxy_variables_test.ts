import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterEach, beforeEach, it } from "@std/testing/bdd";
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import process from "node:process";
import { inspect } from "node:util";
import { ClusterError, type StoreOptions } from "../../../../mod.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { makeEveryCall, newGroup, SETUPS, sharedCluster, startFollowing } from "../support.ts";

const VARIABLES = ["grpc_proxy", "https_proxy", "http_proxy", "no_grpc_proxy", "no_proxy"];
const USER = "me@corp", PASSWORD = "p:ss/w@rd";

/** An HTTP proxy that wants a login, and leads every tunnel to one loopback port. */
async function startConnectProxy(port: number) {
  const targets: string[] = [], sockets: Socket[] = [];
  const server = createServer(async (client) => {
    sockets.push(client.on("error", () => {}));
    let head = "";
    while (!head.includes("\r\n\r\n")) head += await once(client, "data");
    if (!head.includes(`Basic ${btoa(`${USER}:${PASSWORD}`)}\r\n`)) return client.end("HTTP/1.1 407 Log in\r\n\r\n");
    targets.push(/^CONNECT (\S+)/.exec(head)![1]);
    const upstream = connect(port, "127.0.0.1").on("error", () => client.destroy());
    sockets.push(upstream);
    client.write("HTTP/1.1 200 OK\r\n\r\n");
    client.pipe(upstream).pipe(client);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const disconnect = () => sockets.forEach((socket) => socket.destroy());
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    url: (password = PASSWORD) => `http://${encodeURIComponent(USER)}:${encodeURIComponent(password)}@${host}`,
    targets,
    disconnect,
    [Symbol.asyncDispose]: () => new Promise<void>((closed) => (disconnect(), server.close(() => closed()))),
  };
}

for (const [setup, secured] of SETUPS) {
  describeWithEtcd(`proxy variables, ${setup}`, () => {
    const cluster = sharedCluster(secured), original = { ...process.env };
    const start = () => startConnectProxy(Number(cluster.etcd.endpoints[0].split(":")[1]));
    const clear = () => VARIABLES.forEach((name) => delete process.env[name]);

    beforeEach(clear);
    afterEach(() => void (clear(), Object.assign(process.env, original)));

    it("send every call through a tunnel, with a login, and leave the name for the proxy to resolve", async () => {
      await using proxy = await start();
      process.env.https_proxy = proxy.url();
      await using store = await cluster.open("etcd.test:2379", {
        etcd: { grpcOptions: { "grpc.ssl_target_name_override": "localhost" } },
      });
      await makeEveryCall(store);
      const following = await startFollowing(store);
      proxy.disconnect();
      await following.check();
      assertEquals([...new Set(proxy.targets)], ["etcd.test:2379"]);
      assert(proxy.targets.length >= 2);
    });

    it("are read in gRPC's order, and give way to no_proxy and grpc.enable_http_proxy", async () => {
      await using proxy = await start();
      const isTunnelled = async (variables: Record<string, string>, options?: StoreOptions) => {
        clear();
        Object.assign(process.env, variables);
        await using store = await cluster.open(undefined, options);
        await store.save(newGroup().id("a"), {});
        return proxy.targets.splice(0).length > 0;
      };
      const http_proxy = proxy.url(), wrong = proxy.url("wrong");
      assert(await isTunnelled({ http_proxy }));
      assert(await isTunnelled({ https_proxy: http_proxy, http_proxy: wrong }));
      assert(await isTunnelled({ grpc_proxy: http_proxy, https_proxy: wrong }));
      assert(await isTunnelled({ http_proxy, no_grpc_proxy: "other.test", no_proxy: "*" }));
      for (const no_proxy of ["127.0.0.1", "other.test,127.0.0.0/8", "*"]) {
        assert(!await isTunnelled({ http_proxy, no_proxy }));
      }
      assert(!await isTunnelled({ http_proxy }, { etcd: { grpcOptions: { "grpc.enable_http_proxy": 0 } } }));
    });

    it("report a refused login without showing it", async () => {
      await using proxy = await start();
      process.env.http_proxy = proxy.url("wrong-secret");
      await using store = await cluster.open();
      const error = await assertRejects(() => store.save(newGroup().id("a"), {}), ClusterError, "HTTP 407");
      const shown = inspect(error, { depth: 10, showHidden: true });
      assert(!shown.includes("wrong-secret") && !shown.includes(btoa(`${USER}:wrong-secret`)));
    });
  });
}
