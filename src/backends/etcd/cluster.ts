import { checkSwitch } from "../../../ordering/options.ts";
import { closedError } from "../../../ordering/waits.ts";
import type { Backend, BackendEndpoint } from "../../backend.ts";
import { EndpointError, InvalidError } from "../../errors.ts";
import { checkName } from "../../resource/text.ts";
import { Discovery } from "./connection/discovery.ts";
import { Member } from "./connection/member.ts";
import { type ConnectionSettings, connectionSettings } from "./connection/settings.ts";
import { EtcdEndpoint } from "./endpoint.ts";
import { Keys } from "./keys.ts";
import { checkOptionNames, type EtcdBackendOptions } from "./options.ts";
import { Receipts } from "./write/receipts.ts";
import type { WriteContext } from "./write/writes.ts";

/** The backend behind `etcd://` and `etcds://`. It is `EtcdBackend` without `client`, and so loads no driver. */
export class EtcdCluster implements Backend {
  readonly name = "etcd";
  readonly hedges = true;
  readonly settings: ConnectionSettings;
  endpoints: readonly EtcdEndpoint[] = [];
  readonly #keys: Keys;
  readonly #context: WriteContext;
  readonly #discovery: Discovery | undefined;
  readonly #listeners = new Set<(endpoints: readonly BackendEndpoint[]) => void>();

  constructor(options: EtcdBackendOptions) {
    checkOptionNames(options);
    const { prefix = "", coalesce = true, discover = false, receipts = true } = options ?? {};
    checkName("prefix", prefix);
    if (typeof discover !== "boolean") throw new InvalidError("discover must be true or false");
    this.#keys = new Keys(prefix);
    this.#context = {
      coalesce,
      receipts: new Receipts(this.#keys, checkSwitch("receipts", receipts)),
      writesOf: (name) => this.endpoints.find((endpoint) => endpoint.name === name)?.writes,
    };
    this.settings = connectionSettings(options?.endpoints, options);
    const members = () => this.endpoints.map(({ member }) => member);
    if (discover) this.#discovery = new Discovery(this.settings, members, (addresses) => this.#setMembers(addresses));
    this.#setMembers(this.settings.addresses);
  }

  onEndpointsChange(listener: (endpoints: readonly BackendEndpoint[]) => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  async close(): Promise<void> {
    this.#discovery?.close();
    await this.#context.receipts.close();
    for (const { member } of this.endpoints) member.close(closedError());
  }

  #setMembers(addresses: readonly string[]): void {
    const before = this.endpoints, wanted = new Set(addresses);
    const kept = before.filter(({ name }) => wanted.delete(name));
    if (kept.length === before.length && wanted.size === 0) return;
    this.endpoints = [...kept, ...[...wanted].map((address) => this.#newEndpoint(address))];
    for (const listener of this.#listeners) listener(this.endpoints);
    for (const endpoint of before) {
      if (!kept.includes(endpoint)) {
        endpoint.member.close(new EndpointError("has left the cluster", { transient: true }));
      }
    }
  }

  #newEndpoint(address: string): EtcdEndpoint {
    const member = new Member(address, this.settings);
    member.onIdentified = this.#discovery?.follow;
    return new EtcdEndpoint(member, this.#keys, this.#context);
  }
}
