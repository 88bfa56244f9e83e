import { OrderingGuard } from "../../../ordering/guard.ts";
import { DeniedError, EndpointError } from "../../errors.ts";
import { checkFields } from "../../resource/fields.ts";
import { Credentials } from "./connection/credentials.ts";
import { loadKubeconfig, serversOf } from "./connection/kubeconfig.ts";
import { type Response, Transport } from "./connection/transport.ts";
import { errorOf, statusOfResponse } from "./errors.ts";
import { TYPE_META } from "./format/object.ts";
import { CRD } from "./manifests.ts";
import type { KubernetesOptions } from "./options.ts";
import { parseUrl } from "./open.ts";

const DEFINITIONS = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions";
const DISCOVERY = `/apis/${TYPE_META.apiVersion}`;

/** Options for {@linkcode installCrd}. */
export interface InstallCrdOptions {
  /**
   * How long to wait for each API server to serve the type.
   * @default {30_000}
   */
  timeoutMs?: number;
  /**
   * Stops the waiting.
   * @default {undefined}
   */
  signal?: AbortSignal;
}

/**
 * Creates the CRD unless it is there already, and waits until every API server serves it. An existing CRD, such as
 * Radius's, is left as it is.
 *
 * @example
 * ```ts no-run
 * import { installCrd } from "@ratchet/store/kubernetes";
 *
 * await installCrd("kubernetes://shop?kubeconfig=./staging.yaml");
 * ```
 * @param cluster A store's URL, or the options that name a cluster. The default is kubectl's current one.
 * @throws {DeniedError} If the CRD is missing and the user may not create it.
 */
export async function installCrd(
  cluster: string | KubernetesOptions = {},
  options: InstallCrdOptions = {},
): Promise<void> {
  const clusterOptions = typeof cluster === "string" ? parseUrl(cluster) : cluster;
  checkFields("Kubernetes options", clusterOptions, ["namespace", "kubeconfig", "context", "servers", "hash"]);
  checkFields("options", options, ["timeoutMs", "signal"]);
  const { timeoutMs = 30_000, signal } = options;
  const client = loadKubeconfig(clusterOptions);
  const credentials = new Credentials(client);

  for (const server of serversOf(client, clusterOptions)) {
    const guard = new OrderingGuard([{ name: server.origin }], { timeoutMs });
    const transport = new Transport(server, credentials);
    try {
      // Repeating it does no harm, so it is retried as a read is.
      await guard.read((_, attempt) => install(transport, attempt.signal), { operation: "CRD's installation", signal });
    } finally {
      transport.close();
    }
  }
}

/** One attempt to install the CRD. It throws a transient error until this server serves the type. */
async function install(transport: Transport, signal: AbortSignal): Promise<{ revision: string }> {
  const discovery = await transport.send({ method: "GET", path: DISCOVERY, signal });
  if (discovery.status !== 404) requireStatus(discovery, [200, 403]);
  if (!/"name":\s*"resources"/.test(discovery.status === 200 ? discovery.text : "")) {
    const created = await transport.send({ method: "POST", path: DEFINITIONS, body: JSON.stringify(CRD), signal });
    if (created.status === 403) {
      throw new DeniedError("This user may not create customresourcedefinitions; have an administrator apply the CRD");
    }
    requireStatus(created, [201, 409]);
    if (discovery.status !== 403) throw notServed();
  }
  // The first request starts the type's cache, and until that is full the answer is 429.
  const path = `${DISCOVERY}/resources?fieldSelector=metadata.name%3Dinstall-check&resourceVersion=0`;
  const list = await transport.send({ method: "GET", path, signal });
  if (list.status === 404) throw notServed();
  requireStatus(list, [200, 403]);
  return { revision: "0" };
}

function requireStatus(response: Response, statuses: number[]): void {
  if (!statuses.includes(response.status)) throw errorOf(statusOfResponse(response), "default");
}

function notServed(): EndpointError {
  return new EndpointError("it does not serve resources.ucp.dev yet", { transient: true });
}
