import type { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { quote } from "../../../ordering/quote.ts";
import type { Backend, BackendEndpoint } from "../../backend.ts";
import { InvalidError } from "../../errors.ts";
import { checkFields } from "../../resource/fields.ts";
import { Credentials } from "./kubeconfig/credentials.ts";
import { loadKubeconfig, serversOf } from "./kubeconfig/kubeconfig.ts";
import { FirstUse } from "./connection/first_use.ts";
import { KubernetesEndpoint } from "./endpoint.ts";
import { Names } from "./format/names.ts";
import { type KubernetesBackendOptions, OPTION_NAMES } from "./options.ts";

/** @internal The driver documents it, so `deno doc` should stop here. */
type DriverKubeConfig = KubeConfig;

const NAMESPACE = /^[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?$/;

/**
 * Keeps entries in a namespace's custom resources, as Radius does. `openStore("kubernetes://…")` makes one; make your
 * own to reach its `client`.
 *
 * @example
 * ```ts no-run
 * import { openStore } from "@ratchet/store";
 * import { KubernetesBackend } from "@ratchet/store/kubernetes";
 *
 * const backend = new KubernetesBackend({ namespace: "shop", kubeconfig: "./staging.yaml" });
 * await using store = await openStore(backend);
 * console.log(backend.client.getCurrentCluster()?.server);
 * ```
 */
export class KubernetesBackend implements Backend {
  /** Always `"kubernetes"`. */
  readonly name = "kubernetes";
  /** The driver's configuration, which supplies the credentials for every request. */
  readonly client: DriverKubeConfig;
  readonly #credentials: Credentials;
  readonly #endpoints: KubernetesEndpoint[];

  /**
   * Reads the kubeconfig, but contacts no server.
   * @throws {InvalidError} If an option or the kubeconfig is not acceptable.
   */
  constructor(options: KubernetesBackendOptions) {
    checkFields("Kubernetes options", options, ["namespace", ...OPTION_NAMES]);
    const { namespace } = options;
    if (typeof namespace !== "string" || !NAMESPACE.test(namespace)) {
      throw new InvalidError(`A namespace is up to 63 lower-case letters, digits and dashes, not ${quote(namespace)}`);
    }
    const names = new Names(options.hash, options.singleHash);
    this.client = loadKubeconfig(options);
    const credentials = this.#credentials = new Credentials(this.client);
    const firstUse = new FirstUse();
    this.#endpoints = serversOf(this.client, options)
      .map((server) => new KubernetesEndpoint(server, credentials, namespace, names, firstUse));
  }

  /** One for each API server. */
  get endpoints(): readonly BackendEndpoint[] {
    return this.#endpoints;
  }

  /** Ends every connection and timer, and an exec plugin that is still running. */
  close(): Promise<void> {
    for (const endpoint of this.#endpoints) endpoint.close();
    return this.#credentials.close();
  }
}
