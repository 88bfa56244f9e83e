import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { DeniedError } from "../../../../mod.ts";
import { waitFor } from "../../../../src/testing/servers/wait_for.ts";
import { everyCall } from "../server/connection.ts";
import { type Exchange, startGateway } from "../server/gateway.ts";
import { app, EVERYTHING, type NewSpace, take } from "../support.ts";

function deny({ response }: Exchange) {
  return response.writeHead(403).end(JSON.stringify({ kind: "Status", message: `User "shop" cannot get resource` }));
}

/** What a starting server answers: first to everything, and then once it knows who may read `/readyz`. */
const STARTING = {
  "has loaded no roles": deny,
  "has loaded some roles": (exchange: Exchange) =>
    exchange.request.url === "/readyz"
      ? exchange.response.writeHead(500).end("[+]ping ok\n[-]informer-sync failed: reason withheld\n")
      : deny(exchange),
};

export function restartTests(newSpace: NewSpace) {
  it("keeps every watch and call alive, and misses no change", async () => {
    await using space = await newSpace();
    const [server] = space.cluster.apiServers;
    const writer = await space.openAsUser({ timeoutMs: 90_000 });
    const { revision: after } = await writer.save(app("web"), { n: 1 });
    const stores = await Promise.all(Array.from({ length: 12 }, () => space.openAsUser({ timeoutMs: 90_000 })));
    const watches = stores.map((store) => store.watch(EVERYTHING, { after }));
    await writer.save(app("web"), { n: 2 });
    await Promise.all(watches.map((watch) => take(watch, 1)));

    const heard = Promise.all(watches.map((watch) => take(watch, 3)));
    heard.catch(() => {});
    let isBack = false;
    const restarted = server.restart({ graceful: true }).then(() => isBack = true);
    const failures = new Set<string>();
    await waitFor("the server to be back", async () => {
      await writer.get(app("web")).catch((error) => failures.add(error.name));
      return isBack;
    });
    await restarted;
    failures.delete("ClusterError");
    assertEquals([...failures], []);

    const entries = [
      await writer.create(app("brief"), {}),
      await writer.delete(app("brief")),
      await writer.save(app("web"), { n: 3 }),
    ];
    for (const events of await heard) assertEquals(events.map(({ entry }) => entry), entries);
  });

  for (const [state, answer] of Object.entries(STARTING)) {
    it(`moves on from a server that ${state}`, async () => {
      await using space = await newSpace();
      const gateway = await startGateway(space);
      gateway.intercept = answer;
      const open = () => space.openAsUser({ kubernetes: { servers: [gateway.url, ...space.cluster.endpoints] } });
      const saved = await (await open()).create(app("web"), {});
      assertEquals(await (await open()).get(saved.id), saved);
      const deleted = await (await open()).delete(saved.id);
      assertEquals((await take((await open()).watch(EVERYTHING, { after: saved.revision }), 1))[0].entry, deleted);
    });
  }

  it("asks again if the server became ready just after it refused", async () => {
    await using space = await newSpace();
    const gateway = await startGateway(space);
    const store = await space.open({ kubernetes: { servers: [gateway.url] } });
    gateway.intercept = (exchange) => {
      if (exchange.request.method !== "POST") return false;
      gateway.intercept = () => false;
      return deny(exchange);
    };
    assertEquals(await store.create(app("web"), {}), await store.get(app("web")));
  });

  it("reports a real denial with no retry, also on a server that fails another check", async () => {
    await using space = await newSpace();
    const { kubeconfig } = await space.cluster.createUser({ rules: [] });
    const gateway = await startGateway(space);
    gateway.intercept = (exchange) =>
      exchange.request.url === "/readyz"
        ? exchange.response.writeHead(500).end("[+]informer-sync ok\n[-]kms-providers failed: reason withheld\n")
        : deny(exchange);
    for (const servers of [undefined, [gateway.url]]) {
      const events: string[] = [];
      const store = await space.open({ kubernetes: { kubeconfig, servers }, onEvent: ({ type }) => events.push(type) });
      for (const call of everyCall(store)) await assertRejects(call, DeniedError, "role(");
      assert(!events.includes("retry"));
    }
  });

  it("reports a real denial where nobody may ask whether the server is ready", async () => {
    await using space = await newSpace();
    const gateway = await startGateway(space);
    gateway.intercept = deny;
    const store = await space.open({ kubernetes: { servers: [gateway.url] } });
    for (const call of everyCall(store)) await assertRejects(call, DeniedError, "role(");
  });
}
