/**
 * The public types of the store, and the checks of their arguments.
 *
 * @module
 */
import type { Revision } from "../../../ordering/revision.ts";
import type { BackupOptions } from "../../backend.ts";
import type { Clock } from "../../clock.ts";
import type { KeyQuery } from "../../resource/plain_key.ts";
import type { ResourceQuery } from "../../resource/subtree.ts";
import type { Cache, CacheOptions } from "./cache.ts";
import type {
  CreateOptions,
  DeleteAllOptions,
  DeleteOptions,
  GetOptions,
  QueryOptions,
  ReadOptions,
  SaveOptions,
  ScanOptions,
  SignalOptions,
  UpdateOptions,
  Updater,
  WatchOptions,
} from "./call_options.ts";
import type { DataInput, DeletedEntry, Deletion, Entry, JsonObject, Page, WatchEvent } from "./entry.ts";
import type { KindOptions } from "./kind.ts";
import type { LockOptions, LockStatus } from "./lock.ts";
import type { Counters, EndpointStatus } from "./monitoring.ts";
import type { KeyspaceOptions } from "./store_options.ts";
import type { Committed, Transaction } from "./transaction.ts";

/** The calls that resources and plain keys share. `T` is the data, `Q` a query, and `I` the data as a write takes it. */
export interface Collection<T, Q, I = DataInput<T>> {
  /** The floor: the highest revision that the store has seen. Hand it to another process as `minRevision`. */
  readonly revision: Revision;

  /**
   * Reads an entry.
   * @throws {NotFoundError} If there is none.
   */
  get(id: string, options?: GetOptions): Promise<Entry<T>>;

  /** Reads an entry, or gives `undefined` if there is none. */
  find(id: string, options?: GetOptions): Promise<Entry<T> | undefined>;

  /**
   * Writes an entry that must be new.
   * @throws {AlreadyExistsError} If it is not.
   */
  create(id: string, data: I, options?: CreateOptions): Promise<Entry<T>>;

  /**
   * Creates an entry or replaces the whole of it, TTL included.
   * @throws {ConflictError} If there is a precondition, and the entry has changed or is missing.
   */
  save(id: string, data: I, options?: SaveOptions): Promise<Entry<T>>;

  /**
   * Changes an entry atomically, calling `updater` again whenever another writer gets in first. If the result is
   * unchanged, nothing is written.
   * @throws {NotFoundError} If there is no entry and no `initial`.
   * @throws {ConflictError} If a precondition does not hold, or every try until the deadline lost.
   */
  update(id: string, updater: Updater<T, I>, options?: UpdateOptions<DataInput<T>>): Promise<Entry<T>>;

  /**
   * Deletes an entry, and returns it as it last was, with the revision of the deletion. A corrupt value is deleted
   * too, and then `data` is `undefined`. A `cascade` takes one revision where the backend allows. Elsewhere the entry
   * goes last, so that the same call finishes one that was interrupted.
   * @throws {NotFoundError} If there is none. Nothing beneath it is deleted then.
   * @throws {ConflictError} If there is a precondition, and the entry has changed or is missing.
   */
  delete(id: string, options?: DeleteOptions<T, DataInput<T>>): Promise<DeletedEntry<T>>;

  /** Deletes every entry that matches. An entry goes only in a state that matches. */
  deleteAll(query: Q, options?: DeleteAllOptions): Promise<Deletion>;

  /**
   * Lists the entries that match, whole or in pages of one snapshot.
   * @throws {CompactedError} If `at` or the continue token has left the history.
   */
  query(query: Q, options?: QueryOptions): Promise<Page<T>>;

  /** Goes through the entries of one snapshot in bounded memory. The time limit applies to each request. */
  scan(query: Q, options?: ScanOptions): AsyncIterableIterator<Entry<T>>;

  /** Counts the entries that match. */
  count(query: Q, options?: ScanOptions): Promise<number>;

  /**
   * Follows a query or one id: every event once and in order, across reconnects. It starts at the first `next`, and
   * ends when the loop is left or the store is closed.
   * @throws {CompactedError} If its position has left the history.
   */
  watch<U = T>(target: Q | string, options?: WatchOptions<T, U>): AsyncIterableIterator<WatchEvent<U>>;

  /** Starts a local replica of what matches, which is held to the same floor. */
  cache(query: Q, options?: CacheOptions<T>): Cache<T, Q>;
}

/**
 * Case-sensitive path keys under one prefix. It shares its store's connection, floor and lifetime.
 *
 * @example
 * ```ts
 * import { openStore } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * const jobs = store.keyspace<{ task: string }>("jobs");
 * await jobs.append("queue", { task: "build" });
 * await jobs.append("queue", { task: "deploy" });
 * for await (const { id, data } of jobs.scan({ prefix: "queue" })) console.log(id, data.task);
 * ```
 */
export interface Keyspace<T = unknown> extends Collection<T, KeyQuery> {
  /** Creates an entry below `prefix`, under a new key that sorts after those of all earlier appends. */
  append(prefix: string, data: DataInput<T>, options?: CreateOptions): Promise<Entry<T>>;
}

/**
 * A store's calls for one resource type. An id of another type is an `InvalidError`, and a query finds only this type.
 * `T` is the data as it is stored and read, and `I` is what a write takes.
 *
 * @example
 * ```ts
 * import { childId, openStore } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * const apps = store.kind<{ replicas: number }>("Applications.Core/applications");
 * await apps.create(childId("/planes/radius/local", apps.type, "web"), { replicas: 2 });
 * for await (const { data } of apps.scan({ under: "/planes/radius/local" })) console.log(data.replicas);
 * ```
 */
export interface Kind<T = JsonObject, I = T> extends Collection<T, ResourceQuery, DataInput<I>> {
  /** The resource type, as it was given. */
  readonly type: string;
}

/**
 * Hierarchical JSON resources, whose reads never go back in time. `openStore` makes one.
 *
 * @example
 * ```ts
 * import { openStore } from "@ratchet/store";
 *
 * await using store = await openStore<{ replicas: number }>("memory:");
 * const group = "/planes/radius/local/resourceGroups/shop";
 * const id = `${group}/providers/Applications.Core/applications/web`;
 *
 * const saved = await store.create(id, { replicas: 1 });
 * await store.save(id, { replicas: 2 }, { etag: saved.etag });
 * await store.update(id, (app) => ({ replicas: app.replicas + 1 }));
 * const { items } = await store.query({ rootScope: group, filters: [{ field: "replicas", value: 3 }] });
 * await store.delete(items[0].id);
 * ```
 */
export interface Store<T = JsonObject> extends Collection<T, ResourceQuery>, AsyncDisposable {
  /** How many violations, endpoint switches, retries and watch reconnects there have been. */
  readonly counters: Counters;

  /** The clock for code that waits on this store's behalf, as a controller does. `cluster.advance` moves a simulated one. */
  readonly clock: Clock;

  /** The same calls for one resource type, or scope type, whose writes a Standard Schema checks. */
  kind<U, I>(type: string, options: Required<KindOptions<U, I>>): Kind<U, I>;
  /** The same, with the type of the data given by hand. */
  kind<U = T>(type: string, options?: KindOptions<U, unknown>): Kind<U>;

  /** The same calls over plain keys, stored as `/prefix/key`. */
  keyspace<U = unknown>(prefix: string, options?: KeyspaceOptions<U>): Keyspace<U>;

  /**
   * Runs a function as one serializable transaction. Its writes are sent when it returns, and apply in one revision or
   * not at all. If anything that it read has changed by then, it runs again, so it should do nothing else.
   * @throws {ConflictError} If every run until the deadline lost.
   * @throws {TooLargeError} If it is too big for the server.
   * @throws {UnsupportedError} If the backend cannot change these entries together.
   */
  transact<R>(run: (tx: Transaction<T>) => R | PromiseLike<R>, options?: ReadOptions): Promise<Committed<R>>;

  /**
   * Waits its turn for a lock, without a time limit, and holds it until it is released or lost.
   * @throws {UnsupportedError} If the backend has no locks.
   */
  lock(name: string, options?: LockOptions): Promise<Lock<T>>;

  /** Takes a lock, or gives `undefined` if it is taken. */
  tryLock(name: string, options?: LockOptions): Promise<Lock<T> | undefined>;

  /** The `holder` of a lock, or `undefined` if it is free. */
  lockHolder(name: string, options?: ReadOptions): Promise<string | undefined>;

  /** Lists the locks that are held, by name. */
  locks(options?: ReadOptions): Promise<LockStatus[]>;

  /** Asks every endpoint how it is doing. It leaves the floor alone. */
  status(options?: SignalOptions): Promise<EndpointStatus[]>;

  /**
   * Copies a SQLite store to another file, as of one moment, while it is in use. The copy opens as `sqlite:PATH`. It has
   * no time limit. Never copy the open file by other means, which can corrupt it.
   * @throws {AlreadyExistsError} If the file exists, unless `overwrite` is set.
   * @throws {UnsupportedError} On another backend.
   */
  backup(path: string, options?: BackupOptions): Promise<void>;

  /**
   * Forgets the floor, to accept a cluster that was restored from a snapshot or replaced. Watches end with
   * `CompactedError`, caches list again, and every ETag, revision and token from before must be thrown away.
   */
  resetFloor(): void;

  /** Releases its locks, ends every call, watch and cache, and frees the backend. Writes get a second to finish. */
  close(): Promise<void>;
}

/**
 * A lock that has been acquired. It renews itself until it is released or lost.
 *
 * @example
 * ```ts
 * import { openStore } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * await using lock = await store.lock("billing", { holder: "pod-a" });
 * await lock.store.save("/planes/radius/local", { billed: true }); // a FencedError, had the lock been lost
 * ```
 */
export interface Lock<T = JsonObject> extends AsyncDisposable {
  /** The lock's name. */
  readonly name: string;
  /** Who holds it. */
  readonly holder: string;
  /** A revision that is higher for each new holder, for fencing other systems. */
  readonly token: Revision;
  /** Aborts, with a `FencedError`, when the lock is released or lost, or can no longer be known to be held. */
  readonly signal: AbortSignal;
  /** Whether the server checks the lock in the same atomic step as each write. On Kubernetes it does not. */
  readonly fenced: boolean;
  /**
   * The same store, but a write commits only while this holder has the lock, and is otherwise a `FencedError`. Closing
   * it only releases the lock.
   */
  readonly store: Store<T>;

  /** Hands the lock to the next in line. If the server cannot be reached, it resolves anyway, and the lock expires. */
  release(): Promise<void>;
}
