import type { Etcd3 } from "etcd3";
import { orderedEtcd3 } from "../../../ordering/etcd3/mod.ts";
import { closedError } from "../../../ordering/waits.ts";
import type { Backend, BackendEndpoint } from "../../backend.ts";
import { EtcdCluster } from "./cluster.ts";
import { loadCertificates } from "./connection/certificates.ts";
import type { EtcdBackendOptions } from "./options.ts";

/** @internal The driver documents it, so `deno doc` should stop here. */
type Etcd3Client = Etcd3;

/**
 * The backend behind `etcd://` and `etcds://`. It connects at the first call.
 *
 * @example
 * ```ts
 * import { openStore } from "@ratchet/store";
 * import { EtcdBackend } from "@ratchet/store/etcd";
 *
 * await using store = await openStore(new EtcdBackend({ endpoints: ["127.0.0.1:2379"], prefix: "team-a/" }));
 * ```
 */
export class EtcdBackend implements Backend {
  /** Always `"etcd"`. */
  readonly name = "etcd";
  /** Always `true`. */
  readonly hedges = true;
  /** One for each member. With `discover`, the list changes. */
  endpoints: readonly BackendEndpoint[];
  readonly #cluster: EtcdCluster;
  readonly #grpcOptions: EtcdBackendOptions["grpcOptions"];
  #client: Etcd3 | undefined;
  #closed = false;

  /**
   * Checks the options, and contacts no member yet.
   * @throws {InvalidError} If an endpoint or a credential is malformed.
   */
  constructor(options: EtcdBackendOptions) {
    this.#cluster = new EtcdCluster(options);
    this.#grpcOptions = options.grpcOptions;
    this.endpoints = this.#cluster.endpoints;
    this.#cluster.onEndpointsChange((endpoints) => this.endpoints = endpoints);
  }

  /**
   * An npm:etcd3 client, for compaction, administration and the like. It adds no prefix, and keeps the members and
   * certificates that the backend had when it was first asked for. npm:etcd3 is loaded then, and not before.
   * @throws {InvalidError} If npm:etcd3 cannot be loaded, as in a bundle.
   */
  get client(): Etcd3Client {
    if (this.#closed) throw closedError();
    return this.#client ??= this.#newClient();
  }

  /** See {@linkcode Backend.onEndpointsChange}. */
  onEndpointsChange(listener: (endpoints: readonly BackendEndpoint[]) => void): () => void {
    return this.#cluster.onEndpointsChange(listener);
  }

  /** Closes every connection, `client`'s too. */
  close(): Promise<void> {
    this.#closed = true;
    this.#client?.close();
    return this.#cluster.close();
  }

  #newClient(): Etcd3 {
    const { endpoints, settings: { tls, login } } = this.#cluster;
    const { ca, cert, key } = loadCertificates(tls ?? {});
    return orderedEtcd3({
      hosts: endpoints.map(({ name }) => (tls ? "https://" : "") + name),
      credentials: (ca ?? cert) && { rootCertificate: ca!, certChain: cert, privateKey: key },
      auth: login,
      grpcOptions: this.#grpcOptions,
    });
  }
}
