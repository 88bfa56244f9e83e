import type { Revision } from "../../../ordering/revision.ts";
import type { KeyQuery } from "../../resource/plain_key.ts";
import type { ResourceQuery } from "../../resource/subtree.ts";
import type * as Options from "./call_options.ts";
import type { DataInput, DeletedEntry, Entry, JsonObject, Page } from "./entry.ts";
import type { KindOptions } from "./kind.ts";
import type { KeyspaceOptions } from "./store_options.ts";

/**
 * A store's calls, as a transaction has them. Reads come from one snapshot, and see the transaction's own writes. An
 * entry that it has written has the revision `"0"` and a provisional ETag, until the commit fills in the real ones.
 */
export interface TransactionCollection<T, Q, I = DataInput<T>> {
  /**
   * Reads an entry.
   * @throws {NotFoundError} If there is none.
   */
  get(id: string, options?: Pick<Options.GetOptions, "withTtl">): Promise<Entry<T>>;

  /** Reads an entry, or gives `undefined` if there is none. */
  find(id: string, options?: Pick<Options.GetOptions, "withTtl">): Promise<Entry<T> | undefined>;

  /** Lists the entries that match. A continue token is good within this run of the transaction. */
  query(query: Q, options?: Pick<Options.QueryOptions, "limit" | "continue" | "onCorrupt">): Promise<Page<T>>;

  /** Counts the entries that match. */
  count(query: Q, options?: Options.CorruptionOptions): Promise<number>;

  /**
   * Writes an entry that must be new.
   * @throws {AlreadyExistsError} If it is not.
   */
  create(id: string, data: I, options?: Omit<Options.CreateOptions, "signal">): Promise<Entry<T>>;

  /**
   * Creates an entry or replaces the whole of it.
   * @throws {ConflictError} If there is a precondition, and the entry has changed or is missing.
   */
  save(id: string, data: I, options?: Omit<Options.SaveOptions, "signal">): Promise<Entry<T>>;

  /**
   * Changes an entry. If the result is unchanged, nothing is written.
   * @throws {NotFoundError} If there is no entry and no `initial`.
   */
  update(
    id: string,
    updater: Options.Updater<T, I>,
    options?: Omit<Options.UpdateOptions<DataInput<T>>, "signal">,
  ): Promise<Entry<T>>;

  /**
   * Deletes an entry, and returns it as it last was. With `cascade`, each entry beneath it is one more write.
   * @throws {NotFoundError} If there is none.
   */
  delete(id: string, options?: Omit<Options.DeleteOptions<T, DataInput<T>>, "signal">): Promise<DeletedEntry<T>>;
}

/**
 * What the function of `store.transact` is given. It is good until that function returns.
 *
 * @example
 * ```ts
 * import { openStore } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * const seats = { rootScope: "/planes/radius/local", resourceType: "Shop/seats" };
 * const { result } = await store.transact(async (tx) => {
 *   if (await tx.count(seats) >= 5) return "full";
 *   await tx.create("/planes/radius/local/providers/Shop/seats/a1", { owner: "ada" });
 *   await tx.keyspace("audit").create("seats/a1", { owner: "ada" });
 *   return "booked";
 * });
 * console.log(result); // booked
 * ```
 */
export interface Transaction<T = JsonObject> extends TransactionCollection<T, ResourceQuery> {
  /** The same calls for one type, within this transaction, whose writes a Standard Schema checks. */
  kind<U, I>(type: string, options: Required<KindOptions<U, I>>): TransactionCollection<U, ResourceQuery, DataInput<I>>;
  /** The same, with the type of the data given by hand. */
  kind<U = T>(type: string, options?: KindOptions<U, unknown>): TransactionCollection<U, ResourceQuery>;

  /** The same calls over plain keys, within this transaction. */
  keyspace<U = unknown>(prefix: string, options?: KeyspaceOptions<U>): TransactionCollection<U, KeyQuery>;
}

/** What `store.transact` gives. */
export interface Committed<R> {
  /** What the function returned, in the run that counted. */
  result: R;
  /** The revision of all its writes or, if it made none, of its snapshot. */
  revision: Revision;
}
