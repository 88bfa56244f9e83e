import { join } from "node:path";
import { freeEndpoint, parseEndpoint } from "../ports.ts";
import { RestartableServer } from "../process.ts";
import { request } from "../request.ts";
import type { ClusterSetup } from "./node.ts";
import type { EtcdGrpcProxy } from "./types.ts";

/** Starts `etcd grpc-proxy` in front of a cluster's voters, and waits until a read gets through it. */
export async function startGrpcProxy({ sandbox, binary, host, nodes, tls }: ClusterSetup): Promise<EtcdGrpcProxy> {
  const endpoint = await freeEndpoint(host);
  const spawn = () => {
    const voters = nodes.filter((node) => !node.isLearner);
    return sandbox.spawn(binary, [
      "grpc-proxy",
      "start",
      `--endpoints=${voters.map(({ clientUrl }) => clientUrl).join(",")}`,
      `--listen-addr=${endpoint}`,
      `--advertise-client-url=${endpoint}`,
      `--data-dir=${join(sandbox.directory, `grpc-proxy-${parseEndpoint(endpoint).port}`)}`,
      ...tls ? [`--cacert=${tls.caPath}`, `--cert=${tls.certPath}`, `--key=${tls.keyPath}`] : [],
    ]);
  };
  // The proxy's own health check has no login, so with authentication on, any answer must do.
  const needsLogin = () =>
    nodes.find((node) => node.isConnected)?.call("kv/range", { key: btoa("health"), serializable: true })
      .then(() => false, (error) => error.message.includes("user name is empty")) ?? false;
  const isHealthy = async () =>
    (await request("GET", `http://${endpoint}/health`)).status === 200 || await needsLogin();
  const server = new RestartableServer(spawn, isHealthy);
  await server.start();
  return { endpoint, url: `etcd://${endpoint}`, ...server.controls };
}
