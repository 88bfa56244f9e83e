import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { afterEach, beforeEach, describe, it } from "@std/testing/bdd";
import { once } from "node:events";
import type { Socket } from "node:net";
import { type Balancer, startBalancer } from "../../../src/testing/servers/mod.ts";
import { dial, freeEndpoint, listen, type Listener } from "../../../src/testing/servers/ports.ts";
import { until } from "./support.ts";

describe("startBalancer", () => {
  let servers: Listener[], a: string, b: string, down: string;
  let balancer: Balancer;
  const sockets: Socket[] = [];

  /** A server that answers each message with its own endpoint, and hangs up after "bye". */
  async function startServer() {
    const server: Listener = await listen("127.0.0.1", (socket) => {
      socket.on("error", () => {});
      socket.on("data", (text) => String(text) === "bye" ? socket.end(server.endpoint) : socket.write(server.endpoint));
    });
    return server;
  }

  function open() {
    sockets.push(dial(balancer.endpoint).on("error", () => {}));
    return sockets.at(-1)!;
  }

  async function ask(socket = open(), text = "who") {
    socket.write(text);
    return String(await once(socket, "data"));
  }

  beforeEach(async () => {
    servers = [await startServer(), await startServer()];
    [a, b] = servers.map(({ endpoint }) => endpoint);
    down = await freeEndpoint("127.0.0.1");
    balancer = await startBalancer([a, down, b]);
  });
  afterEach(async () => {
    await balancer.stop();
    for (const socket of sockets.splice(0)) socket.destroy();
    await Promise.all(servers.map((server) => server.close()));
  });

  it("takes the targets in turn, and skips one that refuses", async () => {
    assertEquals([await ask(), await ask(), await ask(), await ask()], [a, b, a, b]);
    assertEquals(balancer.openTargets, [a, b, a, b]);
  });

  it("forgets a connection that either side closes", async () => {
    for (let count = 0; count < 3; count++) await ask();
    sockets[0].destroy();
    assertEquals(await ask(sockets[1], "bye"), b);
    await until(() => balancer.openTargets.length === 1);
    assertEquals(balancer.openTargets, [a]);
  });

  it("sends only new connections to new targets", async () => {
    await ask();
    balancer.setTargets([b]);
    assertEquals([await ask(), await ask(), await ask(sockets[0])], [b, b, a]);
  });

  it("closes a connection that no target takes", async () => {
    for (const targets of [[down], []]) {
      balancer.setTargets(targets);
      await new Promise((closed) => open().resume().on("close", closed));
      assertEquals(balancer.openTargets, []);
    }
  });

  it("refuses a target that is not host:port", async () => {
    await assertRejects(() => startBalancer([`http://${a}`]), TypeError);
    assertThrows(() => balancer.setTargets([b, "nonsense"]), TypeError);
    assertEquals(await ask(), a);
  });
});
