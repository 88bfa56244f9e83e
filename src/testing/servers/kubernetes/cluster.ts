import { CRD } from "../../../backends/kubernetes/manifests.ts";
import { findKubeApiserver, KUBE_APISERVER_REMEDY } from "../binaries.ts";
import { CertificateAuthority } from "../certificates.ts";
import { startEtcd } from "../etcd/mod.ts";
import { bodyOf } from "../request.ts";
import { Sandbox } from "../sandbox.ts";
import { waitFor } from "../wait_for.ts";
import { type ApiServerSetup, startApiServer } from "./api_server.ts";
import { createToken, writeKubeconfig } from "./credentials.ts";
import type { KubernetesApiServer, KubernetesCluster, StartKubernetesOptions } from "./types.ts";

/** Short Raft timeouts, so that the single etcd member elects itself quickly. */
const ETCD_FLAGS = ["--heartbeat-interval=20", "--election-timeout=200"];

/**
 * Starts a real kube-apiserver on loopback over an etcd of its own, with TLS, RBAC, a namespace and Ratchet's CRD. No
 * controller or node runs. It uses the binary in `KUBEBUILDER_ASSETS`, on PATH or in Ratchet's cache, and cleans up as
 * {@linkcode startEtcd} does.
 *
 * @example Hold one of two API servers behind
 * ```ts no-run
 * import { openStore } from "@ratchet/store";
 * import { startKubernetes } from "@ratchet/store/testing";
 *
 * await using kubernetes = await startKubernetes({ apiServers: 2 });
 * await using store = await openStore(kubernetes.url, { consistency: "serializable" });
 *
 * await kubernetes.apiServers[1].holdBehind();
 * ```
 */
export async function startKubernetes(options: StartKubernetesOptions = {}): Promise<KubernetesCluster> {
  const {
    apiServers: count = 1,
    namespace = "ratchet",
    installCrd = true,
    flags = [],
    etcdFlags = [],
    etcdProxy = true,
  } = options;
  if (!Number.isInteger(count) || count < 1 || count > 9) throw new RangeError("apiServers must be from 1 to 9");
  if (!/^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/.test(namespace)) throw new RangeError("namespace must be a DNS label");
  const binary = findKubeApiserver();
  if (!binary) throw new Error(KUBE_APISERVER_REMEDY);

  return await Sandbox.start(async (sandbox) => {
    const etcd = sandbox.own(await startEtcd({ flags: [...ETCD_FLAGS, ...etcdFlags] }));
    const authority = new CertificateAuthority(sandbox.directory);
    const admin = authority.issue({ commonName: "admin", organization: "system:masters" });
    const serving = authority.issue({ commonName: "kube-apiserver", organization: "Ratchet tests" });
    const etcdEndpoint = etcd.endpoints[0];
    const readyPaths = ["/readyz"];
    const setup: ApiServerSetup = {
      sandbox,
      binary,
      flags,
      namespace,
      etcdEndpoint,
      etcdProxy,
      serving,
      admin,
      readyPaths,
    };

    // A server that starts after the CRD exists serves it at once, and does not race the first to set up the cluster.
    const apiServers = [await startApiServer(setup)];
    await createNamespace(apiServers[0], namespace);
    if (installCrd) readyPaths.push(await createCrd(apiServers[0], namespace));
    while (apiServers.length < count) apiServers.push(await startApiServer(setup));

    const endpoints = apiServers.map(({ endpoint }) => endpoint);
    const kubeconfigOptions = { directory: sandbox.directory, namespace, endpoints, ca: admin.ca };
    return {
      ...writeKubeconfig(kubeconfigOptions, admin),
      namespace,
      endpoints,
      apiServers,
      etcd,
      certificates: admin,
      request: apiServers[0].request,
      async createUser({ rules }, { namespace: home = namespace } = {}) {
        const token = await createToken(apiServers, home, rules);
        return { ...writeKubeconfig({ ...kubeconfigOptions, namespace: home }, { token }), token };
      },
      stop: () => sandbox.close(),
      [Symbol.asyncDispose]: () => sandbox.close(),
    };
  });
}

async function createNamespace(server: KubernetesApiServer, name: string): Promise<void> {
  const reply = await server.request("POST", "/api/v1/namespaces", { metadata: { name } });
  const isBuiltIn = reply.status === 409;
  if (!isBuiltIn) bodyOf(reply, "Creating the namespace");
}

/** Installs the CRD, and returns a path that answers once a server's watch cache for it is running. */
async function createCrd(server: KubernetesApiServer, namespace: string): Promise<string> {
  const definitions = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions";
  bodyOf(await server.request("POST", definitions, CRD), "Installing the CRD");
  const { group, versions, names } = CRD.spec;
  const path = `/apis/${group}/${versions[0].name}/namespaces/${namespace}/${names.plural}?resourceVersion=0`;
  await waitFor("the CRD to be served", async () => (await server.request("GET", path)).status === 200);
  return path;
}
