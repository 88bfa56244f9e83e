import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { it } from "@std/testing/bdd";
import { basename } from "node:path";
import { ClusterError, DeniedError, InvalidError, openStore, type Store } from "../../../../mod.ts";
import { serversOf } from "../../../../src/backends/kubernetes/kubeconfig/kubeconfig.ts";
import { KubernetesBackend, role } from "../../../../src/backends/kubernetes/mod.ts";
import { startProxy } from "../../../../src/testing/servers/proxy/proxy.ts";
import { waitFor } from "../../../../src/testing/servers/wait_for.ts";
import { app, EVERYTHING, type NewSpace, setEnv, Space, take, withEnv } from "../support.ts";
import { startGateway, startTunnel } from "./gateway.ts";

const SECRET = "s3cret-0123456789";

/** One call of each kind, for faults that every one of them must report. */
export function everyCall(store: Store<object>): (() => Promise<unknown>)[] {
  return [
    () => store.find(app("web")),
    () => store.find(app("web"), { consistency: "serializable" }),
    () => store.query(EVERYTHING),
    () => store.save(app("web"), {}),
    () => store.delete(app("web")),
    () => take(store.watch(EVERYTHING, { after: "5" }), 1),
  ];
}

function assertDiscreet(error: unknown) {
  assert(!Deno.inspect(error, { depth: 20, showHidden: true }).includes(SECRET));
}

export function connectionTests(newSpace: NewSpace) {
  it("opens a handful of connections for 500 calls, and for 1000 watches", async () => {
    await using space = await newSpace();
    const proxy = await startProxy(new URL(space.cluster.endpoints[0]).host);
    space.defer(() => proxy.stop());
    const store = await space.open({ timeoutMs: 60_000, kubernetes: { servers: [`https://${proxy.endpoint}`] } });
    assertEquals(proxy.connections, 0);
    const { id, revision } = await store.save(app("web"), { n: 1 });
    await Promise.all(Array.from({ length: 500 }, () => store.get(id)));
    assert(proxy.connections <= 2, `${proxy.connections} connections`);

    const events = Array.from({ length: 1000 }, () => take(store.watch(id, { after: revision }), 1));
    await store.save(id, { n: 2 });
    assert((await Promise.all(events)).every(([event]) => event.type === "modified"));
    assert(proxy.connections <= 13, `${proxy.connections} connections`);
    await store.close();
    await waitFor("the connections to close", () => Promise.resolve(proxy.open === 0));
  });

  it("reuses connections to a gateway without HTTP/2", async () => {
    await using space = await newSpace();
    const gateway = await startGateway(space);
    const store = await space.open({ timeoutMs: 60_000, kubernetes: { servers: [gateway.url] } });
    const { id } = await store.save(app("web"), {});
    await Promise.all(Array.from({ length: 100 }, () => store.get(id)));
    assert(gateway.connections <= 8, `${gateway.connections} connections`);
  });

  for (const kind of ["http", "socks5"] as const) {
    it(`goes through the kubeconfig's ${kind} proxy`, async () => {
      await using space = await newSpace();
      const tunnel = await startTunnel(space, kind);
      const store = await space.open({
        kubernetes: { kubeconfig: space.kubeconfig({ cluster: { "proxy-url": tunnel.url } }) },
      });
      assertEquals(await store.save(app("web"), {}), await store.get(app("web")));
      assertEquals(tunnel.used, 1);
    });

    it(`leaves the server's name to a ${kind} proxy, from the kubeconfig or from HTTPS_PROXY`, async () => {
      await using space = await newSpace();
      const tunnel = await startTunnel(space, kind);
      const hidden = { server: "https://cluster.invalid", "tls-server-name": "localhost" };
      for (const [proxyUrl, variable] of [[tunnel.url, "http://127.0.0.1:1"], [undefined, tunnel.url]]) {
        using _ = setEnv({ HTTPS_PROXY: variable!, NO_PROXY: "other.invalid" });
        const kubeconfig = space.kubeconfig({ cluster: { ...hidden, "proxy-url": proxyUrl } });
        await using store = await space.open({ kubernetes: { kubeconfig } });
        assertEquals(await store.save(app("web"), {}), await store.get(app("web")));
      }
      assertEquals(tunnel.asked, ["cluster.invalid", "cluster.invalid"]);
    });
  }

  it("checks the certificate against a tls-server-name that is an address", async () => {
    await using space = await newSpace();
    const { url } = await startTunnel(space, "http");
    const open = (name: string) => {
      const cluster = { server: "https://cluster.invalid", "proxy-url": url, "tls-server-name": name };
      return space.open({ kubernetes: { kubeconfig: space.kubeconfig({ cluster }) } });
    };
    assertEquals(await (await open("127.0.0.1")).find(app("web")), undefined);
    await assertRejects(async () => (await open("127.0.0.9")).find(app("web")), ClusterError);
  });

  it("refuses a server that the kubeconfig's authority did not sign", async () => {
    await using space = await newSpace();
    const kubeconfig = space.kubeconfig({ cluster: { "certificate-authority-data": undefined } });
    const store = await space.open({ kubernetes: { kubeconfig } });
    await assertRejects(() => store.save(app("web"), {}), ClusterError, "certificate");
  });

  it("refuses a server whose certificate is for another name", async () => {
    await using space = await newSpace();
    const kubeconfig = space.kubeconfig({ cluster: { "tls-server-name": "other.example" } });
    const store = await space.open({ kubernetes: { kubeconfig } });
    await assertRejects(() => store.save(app("web"), {}), ClusterError);
  });

  it("takes up a rotated token from a file, and from an exec plugin", async () => {
    await using space = await newSpace();
    await using home = new Space(space.cluster, space.cluster.namespace);
    const { token } = await space.cluster.createUser(role(home.namespace));
    const file = space.file("");
    const script = "console.log(JSON.stringify({ status: { token: Deno.readTextFileSync(Deno.args[0]).trim() } }))";
    const exec = { command: Deno.execPath(), args: ["eval", "--no-config", script, file] };
    for (const user of [{ tokenFile: file }, { tokenFile: basename(file) }, { exec }]) {
      Deno.writeTextFileSync(file, SECRET);
      const store = await home.open({ kubernetes: { kubeconfig: space.kubeconfig({ user }) } });
      assertDiscreet(await assertRejects(() => store.count(EVERYTHING), DeniedError, "renew"));
      Deno.writeTextFileSync(file, token + "\n");
      assertEquals(await store.find(app("none")), undefined);
    }
  });

  it("trusts a pod's authority, and takes up its rotated token", async () => {
    await using space = await newSpace();
    const { cluster } = space;
    const { token } = await cluster.createUser(role(cluster.namespace));
    const root = Deno.makeTempDirSync(), account = `${root}/var/run/secrets/kubernetes.io/serviceaccount`;
    space.defer(() => Deno.removeSync(root, { recursive: true }));
    const backend = new KubernetesBackend({ namespace: cluster.namespace, kubeconfig: cluster.kubeconfig });
    const { caData, caFile } = backend.client.getCurrentCluster()!;
    Deno.mkdirSync(account, { recursive: true });
    Deno.writeTextFileSync(`${account}/ca.crt`, caData ? atob(caData) : Deno.readTextFileSync(caFile!));
    Deno.writeTextFileSync(`${account}/token`, SECRET);

    // The driver detects a pod by a fixed path, so it is told where this one's files are.
    const { hostname, port, origin } = new URL(cluster.endpoints[0]);
    const env = { KUBERNETES_SERVICE_HOST: hostname, KUBERNETES_SERVICE_PORT: port };
    withEnv(env, () => backend.client.loadFromCluster(root));
    assertEquals(serversOf(backend.client, {}).map((server) => server.origin), [origin]);
    await using store = await openStore(backend);
    assertDiscreet(await assertRejects(() => store.count(EVERYTHING), DeniedError, "renew"));
    Deno.writeTextFileSync(`${account}/token`, token);
    assertEquals(await store.find(app("none")), undefined);
  });

  it("keeps credentials out of errors", async () => {
    await using space = await newSpace();
    const gateway = await startGateway(space);
    gateway.intercept = ({ request, response }) =>
      response.writeHead(403).end(JSON.stringify({ message: request.headers.authorization }));
    const plugin = (script: string) => ({ exec: { command: Deno.execPath(), args: ["eval", "--no-config", script] } });
    const users = [plugin(`console.log("${SECRET}")`), plugin(`console.log("${SECRET}"); Deno.exit(1)`), {
      token: SECRET,
    }, {
      token: `${SECRET}\nx`,
    }];
    for (const user of users) {
      const store = await space.open({
        kubernetes: { kubeconfig: space.kubeconfig({ user }), servers: [gateway.url] },
      });
      assertDiscreet(await assertRejects(() => store.find(app("web")), DeniedError));
    }
    const kubeconfig = space.file(`users: [token: ${SECRET}`);
    assertDiscreet(assertThrows(() => new KubernetesBackend({ namespace: "a", kubeconfig }), InvalidError));
  });

  it("refuses bad options as it opens", async () => {
    await using space = await newSpace();
    const good = { namespace: "a", kubeconfig: space.cluster.kubeconfig };
    const servers = [[], ["http://127.0.0.1:1"], [`https://u:${SECRET}@127.0.0.1:1`], ["nonsense"]].map((servers) => ({
      servers,
    }));
    for (
      const bad of [
        { namespace: "A/b" },
        { context: "none" },
        { hash: "md5" },
        { singleHash: "yes" },
        { kubeconfig: "" },
        { typo: 1 },
        ...servers,
      ]
    ) {
      assertDiscreet(assertThrows(() => new KubernetesBackend({ ...good, ...bad } as typeof good), InvalidError));
    }
    assertEquals(new KubernetesBackend(good).client.getCurrentCluster()?.server, space.cluster.endpoints[0]);
  });

  it("says what to do about a missing namespace, also to a user who may not read namespaces", async () => {
    await using space = await newSpace();
    await using missing = new Space(space.cluster);
    const gateway = await startGateway(space);
    gateway.intercept = ({ request, response }) => request.url!.startsWith("/api/v1/") && response.writeHead(403).end();
    for (const servers of [undefined, [gateway.url]]) {
      const store = await missing.open({ kubernetes: { servers } });
      for (const call of everyCall(store)) await assertRejects(call, InvalidError, "kubectl create namespace");
    }
  });

  it("says what to do about an RBAC refusal", async () => {
    await using space = await newSpace();
    const { kubeconfig } = await space.cluster.createUser(role(space.cluster.namespace));
    const store = await space.open({ kubernetes: { kubeconfig } });
    for (const call of everyCall(store)) await assertRejects(call, DeniedError, "role(");
  });

  it("lets the process exit after close, with a watch and a TTL pending", async () => {
    await using space = await newSpace();
    const script = `
      const store = await (await import("@ratchet/store")).openStore(Deno.args[0]);
      await store.keyspace("exit").save("a", 1, { ttl: 600 });
      await store.keyspace("exit").watch({})[Symbol.asyncIterator]().next();
      await store.close();`;
    const url = space.cluster.url.replace(space.cluster.namespace, space.namespace);
    const cwd = new URL("../../../..", import.meta.url);
    const command = new Deno.Command(Deno.execPath(), {
      args: ["eval", script, url],
      cwd,
      signal: AbortSignal.timeout(40_000),
    });
    assertEquals((await command.output()).code, 0);
    await using store = await openStore(url);
    assertEquals(await store.keyspace("exit").count({}), 1);
  });
}
