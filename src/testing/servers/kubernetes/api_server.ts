import type { Certificates } from "../certificates.ts";
import { RestartableServer } from "../process.ts";
import { freeEndpoint, parseEndpoint } from "../ports.ts";
import { startProxy } from "../proxy/mod.ts";
import { request } from "../request.ts";
import type { Sandbox } from "../sandbox.ts";
import { writeKubeconfig } from "./credentials.ts";
import type { KubernetesApiServer } from "./types.ts";

const HOST = "127.0.0.1";

/** What the API servers of one cluster share. */
export interface ApiServerSetup {
  sandbox: Sandbox;
  binary: string;
  flags: string[];
  namespace: string;
  etcdEndpoint: string;
  etcdProxy: boolean;
  serving: Certificates;
  admin: Certificates;
  /** Paths that must answer before a server counts as ready. */
  readyPaths: string[];
}

/** Starts one kube-apiserver, by default with a proxy of its own between it and etcd. */
export async function startApiServer(setup: ApiServerSetup): Promise<KubernetesApiServer> {
  const { sandbox, namespace, admin, serving } = setup;
  const proxy = setup.etcdProxy ? sandbox.own(await startProxy(setup.etcdEndpoint)) : undefined;
  const address = await freeEndpoint(HOST);
  const endpoint = `https://${address}`;
  const flags = [
    `--etcd-servers=http://${proxy?.endpoint ?? setup.etcdEndpoint}`,
    `--bind-address=${HOST}`,
    `--secure-port=${parseEndpoint(address).port}`,
    `--tls-cert-file=${serving.certPath}`,
    `--tls-private-key-file=${serving.keyPath}`,
    `--client-ca-file=${serving.caPath}`,
    "--authorization-mode=RBAC",
    `--service-account-issuer=https://${HOST}`,
    `--service-account-key-file=${serving.certPath}`,
    `--service-account-signing-key-file=${serving.keyPath}`,
    "--service-cluster-ip-range=10.0.0.0/24",
    // A loopback address may be advertised only if nothing publishes it as the cluster's endpoint.
    `--advertise-address=${HOST}`,
    "--endpoint-reconciler-type=none",
    ...setup.flags,
  ];

  const call = <Body>(method: string, path: string, body?: unknown) => {
    if (!path.startsWith("/")) return Promise.reject(new TypeError('A path starts with "/"'));
    return request<Body>(method, endpoint + path, { tls: admin, body });
  };
  const server = new RestartableServer(() => sandbox.spawn(setup.binary, flags), async () => {
    for (const path of setup.readyPaths) if ((await call("GET", path)).status !== 200) return false;
    return true;
  });
  await server.start();

  return {
    endpoint,
    url: writeKubeconfig({ directory: sandbox.directory, namespace, endpoints: [endpoint], ca: admin.ca }, admin).url,
    request: call,
    holdBehind: async () => {
      if (!proxy) throw new TypeError("holdBehind needs the option etcdProxy");
      await proxy.holdStreams();
    },
    release: async () => await proxy?.heal(),
    ...server.controls,
  };
}
