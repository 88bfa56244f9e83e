import type { Etcd3 } from "etcd3";
import { Member } from "../../../ordering/etcd3/member.ts";
import { type OrderedEtcd3, orderedEtcd3 } from "../../../ordering/etcd3/ordered_etcd3.ts";
import { closedError } from "../../../ordering/waits.ts";
import type { Backend, BackendEndpoint } from "../../backend.ts";
import { checkName } from "../../resource/text.ts";
import { type Connection, connectionFor } from "./connection/settings.ts";
import { EtcdEndpoint } from "./endpoint.ts";
import { Keys } from "./keys.ts";
import type { EtcdOptions } from "./options.ts";

/** @internal The driver documents it, so `deno doc` should stop here. */
type Etcd3Client = Etcd3;

/** Options for {@linkcode EtcdBackend}. */
export interface EtcdBackendOptions extends EtcdOptions {
  /** The members, each as `HOST:PORT`, `[IPV6]:PORT` or an `http://` or `https://` URL. The first is tried first. */
  endpoints: readonly string[];
}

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
  /** One for each member. */
  readonly endpoints: readonly BackendEndpoint[];
  readonly #endpoints: EtcdEndpoint[];
  readonly #connection: Connection;
  #client: OrderedEtcd3 | undefined;
  #closed = false;

  /**
   * Checks the options, and contacts no member yet.
   * @throws {InvalidError} If an endpoint or a credential is malformed.
   */
  constructor(options: EtcdBackendOptions) {
    const { prefix = "", coalesce = true } = options ?? {};
    checkName("prefix", prefix);
    const keys = new Keys(prefix);
    const connection = this.#connection = connectionFor(options?.endpoints, options);
    this.#endpoints = connection.hosts.map((host) => new EtcdEndpoint(new Member(host, connection), keys, coalesce));
    this.endpoints = this.#endpoints;
  }

  /** An npm:etcd3 client for the same members and credentials, for locks, compaction and the like. It adds no prefix. */
  get client(): Etcd3Client {
    if (this.#closed) throw closedError();
    return this.#client ??= orderedEtcd3(this.#connection);
  }

  /** Closes every connection, `client`'s too. */
  close(): Promise<void> {
    this.#closed = true;
    this.#client?.close();
    for (const endpoint of this.#endpoints) endpoint.close();
    return Promise.resolve();
  }
}
