import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { DEPLOYMENTS, GROUP, PODS, type Resource, runDeployments } from "../../examples/controller.ts";
import { resourceProvider } from "../../examples/resource_provider.ts";
import { openStore } from "../../mod.ts";
import { SimulatedCluster } from "../../src/testing/mod.ts";
import { app, eventually, nextChanges } from "../support/apps.ts";
import { describeWithEtcd, describeWithPostgres } from "../support/servers.ts";

async function run(script: string, ...args: string[]) {
  const command = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", `examples/${script}`, ...args],
    stderr: "inherit",
  });
  const { code, stdout } = await command.output();
  assertEquals(code, 0);
  return new TextDecoder().decode(stdout);
}

async function checkDemo(...args: string[]) {
  const output = await run("demo.ts", ...args);
  for (const text of ["Stored 8 resources", "replica to 5", "ConflictError", "gets shop/web:1 from it"]) {
    assertStringIncludes(output, text);
  }
  assertMatch(output, /caught: .*\n {2}rerouted: .*\n {2}the caller gets shop\/web:2/);
  assertMatch(output, /the caller gets 2 replicas\n {2}the store holds 2 replicas/);
  assertMatch(output, /is a FencedError\n {2}web still runs shop\/web:3/);
}

describe("the demo", () => it("shows the three promises", () => checkDemo()));
describeWithEtcd("the demo with --etcd", () => it("shows the three promises", () => checkDemo("--etcd")));
describeWithPostgres("the demo with --postgres", () => it("shows the three promises", () => checkDemo("--postgres")));

describe("the resource provider", () => {
  async function serve(backend: Parameters<typeof openStore>[0]) {
    const store = await openStore(backend, { consistency: "serializable" });
    const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, resourceProvider(store));
    return {
      async call(method: string, path: string, headers = {}, body?: unknown) {
        const url = new URL(path, `http://127.0.0.1:${server.addr.port}`);
        const response = await fetch(url, { method, headers, body: JSON.stringify(body) });
        return {
          status: response.status,
          headers: response.headers,
          json: await response.json().catch(() => undefined),
        };
      },
      [Symbol.asyncDispose]: () => server.shutdown().then(() => store.close()),
    };
  }

  it("honours If-Match and If-None-Match", async () => {
    await using api = await serve("memory:");
    const first = {
      "If-Match": (await api.call("PUT", app("web"), { "If-None-Match": "*" }, { n: 1 })).headers.get("ETag"),
    };
    const statuses = [];
    for (
      const [method, headers] of [
        ["PUT", { "If-None-Match": "*" }],
        ["PUT", first],
        ["PUT", first],
        ["DELETE", first],
        ["DELETE", {}],
        ["DELETE", {}],
      ] as const
    ) {
      statuses.push((await api.call(method, app("web"), headers, { n: 2 })).status);
    }
    assertEquals(statuses, [412, 200, 412, 412, 204, 404]);
    assertEquals((await api.call("PUT", app("web"), {}, [1])).status, 400);
  });

  it("pages through one snapshot", async () => {
    await using api = await serve("memory:");
    for (const name of ["a", "b", "c"]) await api.call("PUT", app(name), {}, {});
    const first = await api.call("GET", `${app("").slice(0, -1)}?top=2`);
    await api.call("DELETE", app("c"));
    const second = await api.call("GET", first.json.nextLink);
    assertEquals([first.json.value.length, second.json], [2, { value: [{ id: app("c") }] }]);
  });

  it("carries read-your-writes to a replica whose member lags", async () => {
    const cluster = new SimulatedCluster({ members: 2 });
    await using one = await serve(cluster.connect([cluster.members[1]]));
    await using other = await serve(cluster.connect());
    cluster.members[0].lag();
    const revision = (await one.call("PUT", app("web"), {}, { n: 1 })).headers.get("Ratchet-Revision");
    assertEquals((await other.call("GET", app("web"))).status, 404);
    assertEquals((await other.call("GET", app("web"), { "Ratchet-Revision": revision })).json.n, 1);
  });
});

describe("the controller", () => {
  it("makes each pod once, though its member lags, replaces a lost one, and cleans up", async () => {
    const cluster = new SimulatedCluster({ members: 2 });
    await using user = await openStore<Resource>(cluster.connect([cluster.members[1]]));
    const store = await openStore<Resource>(cluster.connect(), { consistency: "serializable" });
    const web = `${GROUP}/providers/${DEPLOYMENTS}/Web`, pods = { rootScope: GROUP, resourceType: PODS };
    const { revision: after } = await user.save(web, { replicas: 3 });
    await user.save(`${web}-2`, { replicas: 0 });
    await user.create(`${GROUP}/providers/${PODS}/first`, { owner: web.toLowerCase() });
    cluster.members[0].lag();
    const running = runDeployments(store);

    await eventually(async () => await user.count(pods) === 3);
    cluster.members[0].heal();
    await user.delete(`${GROUP}/providers/${PODS}/first`);
    await eventually(async () => await user.count(pods) === 3);
    await user.delete(web);
    await eventually(async () => await user.count(pods) === 0);
    const history = (await nextChanges(user.watch(pods, { after }), 8)).map(({ type }) => type[0]).join("");
    assertEquals(history, "aaadaddd");
    await store.close();
    await running;
  });

  it("runs by itself", async () => assertMatch(await run("controller.ts"), /wants 3 .*\n.*wants 1 .*\n.*wants 0 /));
});
