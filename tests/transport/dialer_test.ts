import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { createServer } from "node:net";
import { EndpointError } from "../../mod.ts";
import { startProxy } from "../../src/testing/mod.ts";
import { formatHostPort, hostPortOf } from "../../src/transport/addresses.ts";
import { Dialer } from "../../src/transport/dialer.ts";
import { isInNoProxyList } from "../../src/transport/proxy.ts";
import { eventually } from "../support/apps.ts";
import { listening } from "../support/fronts.ts";
import { fakeName } from "../support/names.ts";
import { answer, dialerOf, get, startServer } from "./support.ts";

const NAME = "server.test";

describe("a dialer", () => {
  it("gives up a handshake that gets no answer, closes its socket, and can dial again", async () => {
    await using server = await startServer((stream) => answer(stream));
    await using proxy = await startProxy(server.endpoint);
    using dialer = dialerOf(proxy.endpoint);
    proxy.delayReplies(Infinity);
    const error = await assertRejects(dialer.open, EndpointError, "timed out connecting");
    assertEquals([error.transient, dialer.opened], [true, 0]);
    await eventually(() => proxy.open === 0);

    // The limit has doubled, so a link that is too slow for the first gets through.
    proxy.heal();
    proxy.delayReplies(2200);
    const connection = await dialer.open();
    proxy.heal();
    assertEquals([await get(connection), dialer.opened], [{ body: "ok" }, 1]);
  });

  it("ends a dial that is under way when it closes, and opens nothing afterwards", async () => {
    await using server = await startServer();
    await using proxy = await startProxy(server.endpoint);
    const dialer = dialerOf(proxy.endpoint);
    proxy.delayReplies(Infinity);
    const dialling = assertRejects(dialer.open, EndpointError);
    await eventually(() => proxy.open === 1);
    dialer.close();
    await Promise.all([dialling, assertRejects(dialer.open, EndpointError)]);
    await eventually(() => proxy.open === 0);
    assertEquals(proxy.connections, 1);
  });

  for (const scheme of ["http", "https", "socks5"]) {
    it(`gives up a ${scheme} proxy that never answers, and closes its socket`, async () => {
      let open = 0;
      await using proxy = await listening(createServer((socket) => {
        open++;
        socket.on("close", () => open--).resume();
      }));
      const route = { proxy: new URL(`${scheme}://${proxy.address}`) };
      const dialer = new Dialer(new URL(`https://${NAME}`), () => route);
      await assertRejects(() => dialer.dial(["h2"], (socket) => socket), EndpointError, "timed out connecting");
      await eventually(() => open === 0);
    });
  }

  it("takes a name's addresses in turn however they are shuffled, and passes over one that refuses", async () => {
    await using server = await startServer();
    await using first = await startProxy(server.endpoint, { host: "127.0.0.2" });
    const port = Number(first.endpoint.split(":")[1]);
    await using second = await startProxy(server.endpoint, { host: "127.0.0.4", port });
    await using closed = await startProxy(server.endpoint, { host: "127.0.0.3", port });
    await closed.stop();
    using name = fakeName(NAME, ["127.0.0.4", "127.0.0.3", "127.0.0.2"]);
    using dialer = dialerOf(`${NAME}:${port}`);
    const counts = [];
    for (let n = 0; n < 4; n++) {
      await dialer.open();
      counts.push([first.connections, second.connections]);
      name.addresses.reverse();
    }
    assertEquals(counts, [[0, 1], [1, 1], [1, 2], [2, 2]]);

    await Promise.all([first.stop(), second.stop()]);
    const { message } = await assertRejects(dialer.open, EndpointError);
    assert(name.addresses.every((address) => message.includes(address)), message);
  });
});

describe("an address", () => {
  it("has brackets only when it is written with its port", () => {
    const targets = ["https://[::1]", "http://a.test", "http://a.test:81", "socks5://10.0.0.1"].map((url) =>
      hostPortOf(new URL(url))
    );
    assertEquals(targets[0], { host: "::1", port: 443 });
    assertEquals(targets.map(formatHostPort), ["[::1]:443", "a.test:80", "a.test:81", "10.0.0.1:1080"]);
  });

  it("is in a no_proxy list by its suffix or its block", () => {
    const list = " .Corp.test, ,10.1.0.0/16,fd00::/8,10.2.0.0/33,192.168.0.7";
    const listed = ["etcd.corp.test", "10.1.2.3", "fd00::1", "192.168.0.7"];
    const others = ["corp.test.example", "10.2.0.1", "fe00::1", "192.168.0.70"];
    assertEquals([...listed, ...others].filter((host) => isInNoProxyList(list, host)), listed);
    assertEquals([isInNoProxyList("*", "a"), isInNoProxyList("", "a")], [true, false]);
  });
});
