import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import type { IncomingHttpHeaders } from "node:http2";
import { ClusterError, InvalidError, openStore, TooLargeError } from "../../../../mod.ts";
import { grpcSettings } from "../../../../src/backends/etcd/connection/grpc_options.ts";
import { startProxy } from "../../../../src/testing/mod.ts";
import { eventually, nextChanges, times } from "../../../support/apps.ts";
import { fakeName } from "../../../support/names.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { startServer } from "../../../transport/support.ts";
import { makeEveryCall, newGroup, sharedCluster } from "../support.ts";

const withOptions = (grpcOptions: Record<string, string | number>) => ({ etcd: { grpcOptions } });
const sized = (bytes: number) => ({ text: "x".repeat(bytes) });

describe("grpcOptions", () => {
  it("set the user agent, the authority, the window and the time before a ping", async () => {
    let sent: IncomingHttpHeaders = {};
    await using server = await startServer((_, headers) => sent = headers);
    await using store = await openStore(
      `etcd://${server.endpoint}`,
      withOptions({
        "grpc.primary_user_agent": "shop/1",
        "grpc.secondary_user_agent": "eu",
        "grpc.default_authority": "etcd.test",
        "grpc-node.flow_control_window": 100_000,
        "grpc.keepalive_time_ms": 500,
        "grpc.some_other_option": "is passed over",
      }),
    );
    await using silent = await startServer();
    await using unpinging = await openStore(`etcd://${silent.endpoint}`, withOptions({ "grpc.keepalive_time_ms": -1 }));
    const calls = [store, unpinging].map((one) => one.find(newGroup().id("a"), { signal: AbortSignal.timeout(3000) }));
    await Promise.allSettled(calls);
    assertEquals([sent["user-agent"], sent[":authority"]], ["shop/1 ratchet eu", "etcd.test"]);
    assertEquals([server.pings() > 0, silent.pings()], [true, 0]);
    assertEquals(server.sessions.at(-1)!.remoteSettings.initialWindowSize, 100_000);
  });

  it("set the memory of a session, where -1 is as much as the runtime takes", () => {
    const megabytes = (value: number) =>
      grpcSettings({ "grpc-node.max_session_memory": value }).http2.maxSessionMegabytes;
    assertEquals([64, -1].map(megabytes), [64, 2 ** 20]);
  });

  it("are refused if they are of the wrong kind", async () => {
    for (const wrong of [{ "grpc.keepalive_time_ms": "soon" }, { "grpc.primary_user_agent": "a\r\nb: c" }]) {
      await assertRejects(
        () => openStore("etcd://127.0.0.1:1", withOptions(wrong as never)),
        InvalidError,
        "grpcOptions",
      );
    }
  });
});

describeWithEtcd("grpcOptions on a real server", () => {
  const cluster = sharedCluster(true);

  it("limit a request, and refuse only the write that is too large by itself", async () => {
    await using store = await cluster.open(undefined, withOptions({ "grpc.max_send_message_length": 20_000 }));
    const { query, id } = newGroup();
    await Promise.all([
      ...times(20, (n) => store.save(id(n), sized(5000))),
      assertRejects(() => store.save(id("large"), sized(30_000)), TooLargeError),
    ]);
    assertEquals(await store.count(query), 20);
  });

  it("limit a reply, and fail only the reads of an entry that is too large by itself", async () => {
    await using store = await cluster.open(undefined, withOptions({ "grpc.max_receive_message_length": 20_000 }));
    const { query, id } = newGroup(), after = (await store.query(query)).revision;
    await Promise.all(times(20, (n) => store.save(id(n), sized(5000))));
    assertEquals((await Promise.all(times(20, (n) => store.get(id(n))))).length, 20);
    assertEquals((await store.query(query)).items.length, 20);
    const watch = store.watch(query, { after });
    await nextChanges(watch, 20);

    await store.save(id("large"), sized(30_000));
    await assertRejects(() => store.get(id("large")), Error, "larger than max");
    await assertRejects(() => nextChanges(watch, 1), Error, "larger than");
  });

  it("work at the ends of their ranges", async () => {
    const names = ["grpc-node.flow_control_window", "grpc-node.max_session_memory", "grpc.max_receive_message_length"];
    const extremes = [-1, Number.MAX_SAFE_INTEGER].map((value) =>
      Object.fromEntries(names.map((name) => [name, value]))
    );
    for (const options of [...extremes, { [names[0]]: 1000.5, [names[1]]: 10 }]) {
      await using store = await cluster.open(undefined, withOptions(options));
      await makeEveryCall(store);
      const { id, data } = await store.save(newGroup().id("a"), sized(200_000));
      assertEquals((await store.get(id)).data, data);
    }
  });

  it("close an idle connection, and give up one whose ping is not answered", async () => {
    await using proxy = await startProxy(cluster.etcd.endpoints[0]);
    const errors: string[] = [];
    await using store = await cluster.open(proxy.endpoint, {
      ...withOptions({
        "grpc.client_idle_timeout_ms": 500,
        "grpc.keepalive_time_ms": 500,
        "grpc.keepalive_timeout_ms": 500,
      }),
      onEvent: (event) => event.type === "retry" && errors.push(event.error.message),
    });
    const { id } = await store.save(newGroup().id("a"), {});
    await eventually(() => proxy.open === 0);
    await store.get(id);
    proxy.dropOpenConnections();
    await store.get(id);
    assert(errors.includes("gave no sign of life for 0.5 s"), `${errors}`);
  });

  it("name the server that the certificate must be for", async () => {
    using _name = fakeName("etcd.test", ["127.0.0.1"]);
    const endpoint = cluster.etcd.endpoints[0], alias = endpoint.replace("127.0.0.1", "etcd.test");
    const find = async (endpoint: string, name?: string) => {
      await using store = await cluster.open(
        endpoint,
        withOptions(name ? { "grpc.ssl_target_name_override": name } : {}),
      );
      return await store.find(newGroup().id("a"));
    };
    for (const name of ["localhost", "localhost:2379", "127.0.0.1"]) assertEquals(await find(alias, name), undefined);
    const wrong = [[alias], [endpoint, "other.test"], [endpoint, "127.0.0.9"]];
    await Promise.all(wrong.map(([endpoint, name]) => assertRejects(() => find(endpoint, name), ClusterError)));
  });
});
