import { assertEquals, assertRejects } from "@std/assert";
import { afterAll, beforeAll, it } from "@std/testing/bdd";
import { CRD, role } from "../../../src/backends/kubernetes/manifests.ts";
import { type KubernetesApiServer, type KubernetesCluster, startKubernetes } from "../../../src/testing/servers/mod.ts";
import { describeWithKubernetes } from "../../support/servers.ts";
import { until } from "./support.ts";

const apiVersion = `${CRD.spec.group}/${CRD.spec.versions[0].name}`;
const objects = `/apis/${apiVersion}/namespaces/shop/${CRD.spec.names.plural}`;

async function create(server: KubernetesApiServer, name: string) {
  const object = { apiVersion, kind: CRD.spec.names.kind, metadata: { name }, entries: [] };
  assertEquals((await server.request("POST", objects, object)).status, 201);
}

async function isCached(server: KubernetesApiServer, name: string) {
  return (await server.request("GET", `${objects}/${name}?resourceVersion=0`)).status === 200;
}

describeWithKubernetes("startKubernetes", () => {
  let kubernetes: KubernetesCluster;
  beforeAll(async () => void (kubernetes = await startKubernetes({ apiServers: 2, namespace: "shop" })));
  afterAll(() => kubernetes.stop());

  it("names the namespace, the kubeconfig and every server in its URL", () => {
    const { host, searchParams } = new URL(kubernetes.url);
    assertEquals(host, "shop");
    assertEquals(searchParams.get("kubeconfig"), kubernetes.kubeconfig);
    assertEquals(searchParams.getAll("server"), kubernetes.endpoints);
  });

  it("keeps a held server's cache stale, even of its own writes, until it is released", async () => {
    const [fresh, held] = kubernetes.apiServers;
    await held.holdBehind();
    await create(fresh, "theirs");
    await create(held, "own");
    await until(() => isCached(fresh, "own"));
    assertEquals([await isCached(held, "theirs"), await isCached(held, "own")], [false, false]);
    assertEquals((await held.request("GET", `${objects}/theirs`)).status, 200);
    await held.release();
    await until(() => isCached(held, "own"));
  });

  it("gives a user the rights of a role and no others", async () => {
    const { token } = await kubernetes.createUser(role("shop"));
    using client = Deno.createHttpClient({ caCerts: [kubernetes.certificates.ca] });
    const statusOf = async (url: string) => {
      const response = await fetch(url, { client, headers: { authorization: `Bearer ${token}` } });
      await response.body?.cancel();
      return response.status;
    };
    for (const endpoint of kubernetes.endpoints) {
      assertEquals(await statusOf(endpoint + objects), 200);
      assertEquals(await statusOf(endpoint + objects.replace("shop", "default")), 403);
      assertEquals(await statusOf(`${endpoint}/api/v1/namespaces/shop/configmaps`), 403);
    }
  });

  it("serves the same data after a kill and a restart", async () => {
    const server = kubernetes.apiServers[1];
    await create(server, "kept");
    await server.kill();
    await assertRejects(() => server.request("GET", "/readyz"));
    await server.restart();
    assertEquals(await isCached(server, "kept"), true);
  });

  it("serves the same data after a graceful restart", async () => {
    const server = kubernetes.apiServers[1];
    await create(server, "kept-gracefully");
    await server.restart({ graceful: true });
    assertEquals(await isCached(server, "kept-gracefully"), true);
  });

  it("refuses bad options", async () => {
    await assertRejects(() => startKubernetes({ apiServers: 0 }), RangeError);
    await assertRejects(() => startKubernetes({ namespace: "a/b" }), RangeError);
  });
});
