import type { Revision } from "../../../ordering/revision.ts";
import type { GetOptions, QueryOptions, ScanOptions, SignalOptions } from "./call_options.ts";
import type { Entry, Page } from "./entry.ts";

/** Options for `cache`. The signal closes it. */
export interface CacheOptions<T = unknown> extends SignalOptions {
  /**
   * Fields to index, such as `properties.application`, so that a filter on one need not look at every entry.
   * @default {[]}
   */
  indexes?: readonly string[];
  /**
   * How long a read waits for a replica that is behind the floor, before it asks the server.
   * @default {50}
   */
  maxWaitMs?: number;
  /**
   * Also indexes a field when a filter first uses it, up to eight fields.
   * @default {false}
   */
  autoIndex?: boolean;
  /**
   * Hears of each entry that comes into the replica, changes in it or leaves it, once the replica shows the whole
   * revision. After a new listing it hears of the differences. What it throws is ignored.
   * @default {undefined}
   */
  onChange?(change: CacheChange<T>): void;
  /**
   * Hears why the replica could not be loaded or kept current, each time before it tries again, and gets a
   * `ClosedError` when the store closes. What it throws is ignored.
   * @default {undefined}
   */
  onError?(error: unknown): void;
}

/** A change of one entry in a cache. It has `previous`, `entry` or both. */
export interface CacheChange<T> {
  /** The entry that the cache had. */
  readonly previous?: Entry<T>;
  /** The entry that it has now. */
  readonly entry?: Entry<T>;
}

/**
 * A local replica of the entries that match a query; what does not match is not found. A read is never older than the
 * store's floor, so it sees every write made through the store. Entries are frozen, and shared between readers. A read
 * with `consistency: "linearizable"` always asks the server.
 *
 * @example
 * ```ts
 * import { openStore } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * await using groups = store.cache({ rootScope: "/planes/radius/local", isScopeQuery: true }, { indexes: ["team"] });
 * await store.save("/planes/radius/local/resourceGroups/shop", { team: "retail" });
 * console.log(await groups.count({ filters: [{ field: "team", value: "retail" }] })); // 1
 * ```
 */
export interface Cache<T, Q> extends AsyncDisposable {
  /** The revision that the replica has reached, or `"0"` while it has none. */
  readonly revision: Revision;

  /** Resolves once the replica is loaded, or rejects with what stopped that. Reads do not need it. */
  ready(options?: SignalOptions): Promise<void>;

  /**
   * Reads an entry.
   * @throws {NotFoundError} If there is none that matches the cache's query.
   */
  get(id: string, options?: GetOptions): Promise<Entry<T>>;

  /** Reads an entry, or gives `undefined` if there is none that matches the cache's query. */
  find(id: string, options?: GetOptions): Promise<Entry<T> | undefined>;

  /**
   * Lists the cached entries that also match `query`, in key order. A query without `rootScope` or `under` takes
   * what it leaves out from the cache's own. Only the server keeps snapshots, so it answers `at` and results of several
   * pages.
   */
  query(query?: Partial<Q>, options?: QueryOptions): Promise<Page<T>>;

  /** Counts what `query` would list. */
  count(query?: Partial<Q>, options?: ScanOptions): Promise<number>;

  /** Stops following the store and frees the replica. Closing the store does so too. */
  close(): Promise<void>;
}
