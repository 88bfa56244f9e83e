import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { constants } from "node:http2";
import { EndpointError } from "../../mod.ts";
import { grpcSettings } from "../../src/backends/etcd/connection/grpc_options.ts";
import { WATCH } from "../../src/backends/etcd/wire/methods.ts";
import { startEtcd, startProxy } from "../../src/testing/mod.ts";
import { OPEN_BODY } from "../../src/transport/http2_connection.ts";
import { Http2Pool } from "../../src/transport/http2_pool.ts";
import { RefusedStreamError } from "../../src/transport/http.ts";
import { eventually, sleep, times } from "../support/apps.ts";
import { describeWithEtcd } from "../support/servers.ts";
import { answer, collect, dialerOf, get, startServer } from "./support.ts";

describe("an HTTP/2 connection", () => {
  it("finishes its requests after a GOAWAY, takes no new one, and then closes", async () => {
    await using server = await startServer();
    using dialer = dialerOf(server.endpoint);
    const connection = await dialer.open(), reply = get(connection);
    const retired = new Promise<Error>((resolve) => connection.onRetire = resolve);
    await eventually(() => server.streams.length === 1);
    server.sessions[0].goaway();
    assertEquals([(await retired).message, connection.isOpen], ["the server is going away", false]);
    assertThrows(() => get(connection), EndpointError, "replaced");

    answer(server.streams[0]);
    assertEquals(await reply, { body: "ok" });
    await eventually(() => connection.isBroken);
  });

  it("survives a GOAWAY of either kind on many connections, idle and busy", async () => {
    await using server = await startServer((stream) => answer(stream));
    using dialer = dialerOf(server.endpoint);
    for (let n = 0; n < 40; n++) {
      const connection = await dialer.open();
      await get(connection);
      const replies = times(n % 4, () => get(connection));
      server.sessions[n].goaway(n % 8 < 4 ? constants.NGHTTP2_NO_ERROR : constants.NGHTTP2_ENHANCE_YOUR_CALM);
      for (const { body, error } of await Promise.all(replies)) assert(body === "ok" || error instanceof EndpointError);
      await eventually(() => connection.isBroken);
    }
  });

  it("tells a refused stream from a broken one, and calls neither unapplied", async () => {
    const codes = [constants.NGHTTP2_REFUSED_STREAM, constants.NGHTTP2_INTERNAL_ERROR, constants.NGHTTP2_CANCEL];
    await using server = await startServer((stream) => stream.close(codes.shift()));
    using dialer = dialerOf(server.endpoint);
    const connection = await dialer.open();
    const outcomes = await Promise.all(times(3, () => get(connection)));
    assertEquals(outcomes.map(({ error }) => error instanceof RefusedStreamError), [true, false, false]);
    assertEquals(outcomes.map(({ error }) => error!.notApplied), [false, false, false]);
  });

  it("retires before its stream ids run out, and finishes the last request", async () => {
    await using server = await startServer((stream) => answer(stream));
    using dialer = dialerOf(server.endpoint, { mostRequests: 3 });
    const connection = await dialer.open();
    const replies = times(3, () => get(connection));
    assertEquals(connection.isOpen, false);
    assertEquals(await Promise.all(replies), times(3, () => ({ body: "ok" })));
    await eventually(() => connection.isBroken);
  });

  it("does not take a reply that is cut short for a whole one", async () => {
    await using server = await startServer((stream) => (stream.respond({ ":status": 200 }), stream.write("half")));
    await using proxy = await startProxy(server.endpoint);
    using dialer = dialerOf(proxy.endpoint);
    const connection = await dialer.open(), reply = get(connection);
    await eventually(() => connection.received >= 2);
    proxy.disconnect();
    assertEquals((await reply).error?.notApplied, false);
  });

  it("waits on for a slow server that answers pings, and gives up one that does not", async () => {
    await using server = await startServer();
    await using proxy = await startProxy(server.endpoint);
    using dialer = dialerOf(proxy.endpoint, { pingAfterMs: 500, pingAgainMs: 500, pingTimeoutMs: 1000 });
    const connection = await dialer.open(), reply = get(connection);
    await eventually(() => server.pings() >= 3);
    assert(connection.isOpen);
    proxy.blackHole();
    assertEquals((await reply).error?.message, "gave no sign of life for 1 s");
  });

  it("closes when it has been idle, without a ping", async () => {
    await using server = await startServer();
    using dialer = dialerOf(server.endpoint, { pingAfterMs: 500, idleMs: 1500 });
    const connection = await dialer.open();
    await eventually(() => connection.isBroken);
    assertEquals(server.pings(), 0);
  });
});

describe("a pool of HTTP/2 connections", () => {
  it("opens another past the server's limit on streams, and after a GOAWAY", async () => {
    await using server = await startServer(undefined, { maxConcurrentStreams: 2 });
    using dialer = dialerOf(server.endpoint);
    const pool = new Http2Pool(`http://${server.endpoint}`, dialer, await dialer.open());
    const send = async () => {
      const receiver = collect();
      await pool.send({ method: "GET", path: "/", signal: new AbortController().signal }, {}, receiver);
      return await receiver.outcome;
    };
    const replies = times(3, send);
    await eventually(() => server.streams.length === 3);
    assertEquals(server.sessions.length, 2);

    server.sessions[1].goaway();
    answer(server.streams[2]);
    await replies[2];
    await eventually(() => server.sessions[1].destroyed);
    replies.push(send());
    await eventually(() => server.streams.length === 4);
    for (const n of [0, 1, 3]) answer(server.streams[n]);
    assertEquals([await Promise.all(replies), server.sessions.length], [times(4, () => ({ body: "ok" })), 3]);
  });
});

describeWithEtcd("etcd's limit on pings", () => {
  it("ends a connection that ignores it, and none that has the backend's settings", async () => {
    await using etcd = await startEtcd();
    const { http2 } = grpcSettings({ "grpc.keepalive_time_ms": 1 });
    using polite = dialerOf(etcd.endpoints[0], http2);
    using eager = dialerOf(etcd.endpoints[0], { ...http2, pingAgainMs: 1 });
    const connections = await Promise.all([polite.open(), eager.open()]);
    const [, ending] = connections.map((connection) => {
      const receiver = collect();
      connection.send(
        { ":method": "POST", ":path": WATCH.path, "content-type": "application/grpc" },
        OPEN_BODY,
        receiver,
      );
      return receiver.outcome;
    });
    assertMatch((await ending).error!.message, /11|CALM|closed/);
    await sleep(1000);
    assertEquals(connections.map(({ isOpen }) => isOpen), [true, false]);
  });
});
