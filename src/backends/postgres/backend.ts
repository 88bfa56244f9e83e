import type { Backend, BackendEndpoint } from "../../backend.ts";
import { Host } from "./connection/host.ts";
import { checkSettings } from "./connection/settings.ts";
import { PostgresEndpoint } from "./endpoint.ts";
import type { PostgresBackendOptions } from "./options.ts";
import { Installer } from "./schema/install.ts";
import { Expiry } from "./write/expiry.ts";

/**
 * The backend behind `postgres://` and `postgresql://`. It connects at the first call.
 *
 * @example
 * ```ts
 * import { openStore } from "@ratchet/store";
 * import { PostgresBackend } from "@ratchet/store/postgres";
 *
 * const url = "postgres://app@replica.example,primary.example/shop";
 * await using store = await openStore(new PostgresBackend({ url, schema: "team_a" }));
 * ```
 */
export class PostgresBackend implements Backend {
  /** Always `"postgres"`. */
  readonly name = "postgres";
  /** Always `true`. */
  readonly hedges = true;
  /** One for each host. */
  readonly endpoints: readonly BackendEndpoint[];
  readonly #endpoints: readonly PostgresEndpoint[];

  /**
   * Checks the options, and contacts no host yet.
   * @throws {InvalidError} If the URL or an option is malformed.
   */
  constructor(options: PostgresBackendOptions) {
    const settings = checkSettings(options);
    const hosts: Host[] = [];
    const installer = new Installer(settings.schema);
    for (const address of settings.addresses) hosts.push(new Host(address, settings, installer, hosts));
    const expiry = new Expiry(hosts);
    const onWrite = () => this.#endpoints.forEach(({ watches }) => watches.wake());
    this.#endpoints = hosts.map((host) => new PostgresEndpoint(host, expiry, onWrite));
    this.endpoints = this.#endpoints;
  }

  /** Closes every connection. */
  async close(): Promise<void> {
    await Promise.all(this.#endpoints.map((endpoint) => endpoint.close()));
  }
}
