/**
 * The store: what users call, written once for every backend. The files in this folder put it together from the folders
 * beneath it.
 *
 * @module
 */
import { quote } from "../../ordering/quote.ts";
import type { Backend } from "../backend.ts";
import { MemoryBackend } from "../backends/memory/backend.ts";
import { InvalidError } from "../errors.ts";
import type { JsonObject } from "./api/entry.ts";
import type { Store } from "./api/store.ts";
import type { StoreOptions } from "./api/store_options.ts";
import { Session } from "./session/session.ts";
import { checkStoreOptions } from "./session/settings.ts";
import { ResourceStore } from "./store.ts";

const TARGETS =
  "memory:, sqlite:PATH, etcd://HOST:PORT[,…], etcds://HOST:PORT[,…], kubernetes://NAMESPACE or postgres://HOST:PORT[,…]/DATABASE";

/**
 * Opens a store. Only the driver that the target needs is loaded, and servers are not contacted until the first call.
 *
 * @example
 * ```ts
 * import { openStore } from "@ratchet/store";
 *
 * await using store = await openStore<{ location: string }>("memory:", { consistency: "serializable" });
 * await store.save("/planes/radius/local/resourceGroups/shop", { location: "westeurope" });
 * ```
 * @param target `memory:`, `sqlite:PATH`, `etcd://HOST:PORT[,…]`, `etcds://…` for TLS,
 * `kubernetes://NAMESPACE[?kubeconfig=PATH&context=NAME]`, `postgres://USER:PASSWORD@HOST:PORT[,…]/DATABASE`,
 * or a backend object.
 * @throws {InvalidError} If the target or an option is not acceptable.
 */
export async function openStore<T = JsonObject>(
  target: string | URL | Backend,
  options: StoreOptions = {},
): Promise<Store<T>> {
  const settings = checkStoreOptions(options);
  const backend = typeof target === "string" || target instanceof URL ? await open(String(target), options) : target;
  if (!Array.isArray(backend?.endpoints)) throw new InvalidError(`The target must be a backend or one of ${TARGETS}`);
  return new ResourceStore<T>(new Session(backend, settings));
}

async function open(url: string, options: StoreOptions): Promise<Backend> {
  const { coalesce, receipts } = options;
  const scheme = /^([a-z][a-z0-9+.-]{0,30}):/i.exec(url)?.[1].toLowerCase();
  // Some ORMs name their driver in the scheme.
  switch (/^(jdbc:)?postgres(ql)?(\+\w+)?:/i.test(url) ? "postgres" : scheme) {
    case "memory":
      if (!/^memory:(\/\/)?$/i.test(url)) throw new InvalidError(`Nothing may follow "memory:"`);
      return new MemoryBackend(options.memory);
    case "sqlite":
      return (await import("../backends/sqlite/open.ts")).openSqlite(url, { coalesce, ...options.sqlite });
    case "etcd":
    case "etcds":
      return (await import("../backends/etcd/open.ts")).openEtcd(url, { coalesce, receipts, ...options.etcd });
    case "postgres":
      return new (await import("../backends/postgres/backend.ts")).PostgresBackend({
        coalesce,
        ...options.postgres,
        url,
      });
    case "kubernetes":
      return (await import("../backends/kubernetes/open.ts")).openKubernetes(url, options.kubernetes);
    default: {
      // The rest of the URL is left out, since it may hold a password. Without "://", so may what looks like a scheme.
      const known = scheme && url.startsWith("://", scheme.length) ? ` ${quote(scheme + ":")}` : "";
      throw new InvalidError(`Unknown kind of store${known}; use ${TARGETS}`);
    }
  }
}
