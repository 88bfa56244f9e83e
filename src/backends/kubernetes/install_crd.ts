import { OrderingGuard } from "../../../ordering/guard.ts";
import { DeniedError, EndpointError, InvalidError } from "../../errors.ts";
import { checkFields } from "../../resource/fields.ts";
import { Credentials } from "./kubeconfig/credentials.ts";
import { loadKubeconfig, serversOf } from "./kubeconfig/kubeconfig.ts";
import { type Response, Transport } from "./connection/transport.ts";
import { Readiness } from "./connection/readiness.ts";
import { errorOf, malformed, statusOfResponse } from "./errors.ts";
import { TYPE_META } from "./format/object.ts";
import { CRD, type CrdManifest } from "./manifests.ts";
import { type KubernetesOptions, OPTION_NAMES } from "./options.ts";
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
  checkFields("Kubernetes options", clusterOptions, ["namespace", ...OPTION_NAMES]);
  checkFields("options", options, ["timeoutMs", "signal"]);
  const { timeoutMs = 30_000, signal } = options;
  const client = loadKubeconfig(clusterOptions);
  const servers = serversOf(client, clusterOptions);
  const credentials = new Credentials(client);
  const transports = servers.map((server) => new Transport(server, credentials));
  try {
    for (const [index, transport] of transports.entries()) {
      const guard = new OrderingGuard([{ name: servers[index].origin }], { timeoutMs });
      const readiness = new Readiness(transport);
      // Repeating it does no harm, so it is retried as a read is.
      const call = { operation: "CRD's installation", signal };
      await guard.read((_, attempt) => install(transport, readiness, attempt.signal), call);
    }
  } finally {
    for (const transport of transports) transport.close();
    await credentials.close();
  }
}

/** One attempt to install the CRD. It throws a transient error until this server serves the type. */
async function install(transport: Transport, readiness: Readiness, signal: AbortSignal): Promise<{ revision: string }> {
  const discovery = await transport.send({ method: "GET", path: DISCOVERY, signal });
  if (discovery.status !== 404) requireStatus(discovery, [200, 403]);
  if (/"name":\s*"resources"/.test(discovery.status === 200 ? discovery.text : "")) {
    await checkExisting(transport, signal);
  } else {
    const create = () => transport.send({ method: "POST", path: DEFINITIONS, body: JSON.stringify(CRD), signal });
    let created = await create();
    if (created.status === 403) {
      const denial = new DeniedError(
        "This user may not create customresourcedefinitions; have an administrator apply the CRD",
      );
      await readiness.checkDenial(denial, signal);
      if ((created = await create()).status === 403) throw denial;
    }
    requireStatus(created, [201, 409]);
    if (created.status === 409) await checkExisting(transport, signal);
    if (discovery.status !== 403) throw notServed();
  }
  // The first request starts the type's cache, and until that is full the answer is 429.
  const path = `${DISCOVERY}/resources?fieldSelector=metadata.name%3Dinstall-check&resourceVersion=0`;
  const list = await transport.send({ method: "GET", path, signal });
  if (list.status === 404) throw notServed();
  requireStatus(list, [200, 403]);
  return { revision: "0" };
}

/** Throws if the cluster's CRD cannot hold a store, as far as the user may read it. */
async function checkExisting(transport: Transport, signal: AbortSignal): Promise<void> {
  const response = await transport.send({ method: "GET", path: `${DEFINITIONS}/${CRD.metadata.name}`, signal });
  if (response.status !== 200) return;
  let crd: Partial<CrdManifest> & { metadata?: { deletionTimestamp?: string } };
  try {
    crd = JSON.parse(response.text) ?? {};
  } catch {
    throw malformed("JSON");
  }
  if (crd.metadata?.deletionTimestamp) {
    throw new EndpointError("its CRD resources.ucp.dev is still being deleted", { transient: true });
  }
  const [{ name: version }] = CRD.spec.versions;
  if (
    crd.spec?.scope !== CRD.spec.scope || !crd.spec.versions?.some(({ name, served }) => served && name === version)
  ) {
    throw new InvalidError(
      `The cluster has a CRD resources.ucp.dev, but it does not serve the namespaced version ${version}; ` +
        "have an administrator restore that",
    );
  }
}

function requireStatus(response: Response, statuses: number[]): void {
  if (!statuses.includes(response.status)) throw errorOf(statusOfResponse(response), "default");
}

function notServed(): EndpointError {
  return new EndpointError("it does not serve resources.ucp.dev yet", { transient: true });
}
