import { type Cache, type Entry, InvalidError, type JsonObject, type ResourceQuery, type Store } from "../../mod.ts";

/**
 * The entries of all of a controller's queries, in memory. A read sees every write that was made through the store.
 * Results come query by query, and in key order within each.
 */
export type ControllerCache<T = JsonObject> = Pick<Cache<T, ResourceQuery>, "get" | "find" | "query" | "count">;

/** What `reconcile` is given. */
export interface Reconciliation<T = JsonObject> {
  /** The id to bring to its wanted state. */
  readonly id: string;
  /** The entry as it is now, frozen, or `undefined` if it is gone or does not match the query. */
  readonly entry: Entry<T> | undefined;
  /** The store to write through. With `lock`, it is the lock's. */
  readonly store: Store<T>;
  /** The entries of the controller's query and of its related ones. */
  readonly cache: ControllerCache<T>;
  /** Aborts when the controller is stopped, or its lock is lost. */
  readonly signal: AbortSignal;
}

/** What `reconcile` may return. */
export interface ReconcileResult {
  /** Seconds until this id runs again, unless a change comes first. */
  requeueAfter?: number;
}

/** Other entries whose changes call for a reconcile. */
export interface Related<T = JsonObject> {
  /** Which entries. */
  query: ResourceQuery;
  /** The ids that one of them bears on, such as its owner's. It is asked both before and after each change. */
  ids(entry: Entry<T>): Iterable<string | undefined> | undefined;
}

/** Options for `runController`. */
export interface ControllerOptions<T = JsonObject> {
  /** The entries to reconcile. */
  query: ResourceQuery;
  /** Brings one id to its wanted state. It may run again at any time, so it should look before it acts. */
  reconcile(reconciliation: Reconciliation<T>): ReconcileResult | void | Promise<ReconcileResult | void>;
  /**
   * Other entries to cache and to react to.
   * @default {[]}
   */
  related?: readonly Related<T>[];
  /**
   * A lock, so that one replica works at a time: its name, or that with its options.
   * @default {every replica works}
   */
  lock?: string | { name: string; ttl?: number; holder?: string };
  /**
   * How many ids may run at once.
   * @default {1}
   */
  concurrency?: number;
  /**
   * Every id runs again at this interval, in seconds, changed or not. 0 means never.
   * @default {0}
   */
  resync?: number;
  /**
   * The seconds for which an id that failed waits: at first, and at most, as the wait doubles with each failure.
   * @default {{ first: 0.02, longest: 300 }}
   */
  backoff?: { first?: number; longest?: number };
  /**
   * The controller's name in OpenTelemetry.
   * @default {the lock's name, or else the query's `resourceType`}
   */
  name?: string;
  /**
   * Stops the controller.
   * @default {it runs until the store is closed}
   */
  signal?: AbortSignal;
  /**
   * Hears of each failure: of a run, with its id, or of a cache or the lock, without. What it throws is ignored.
   * @default {`console.error`}
   */
  onError?(error: unknown, id: string | undefined): unknown;
}

/** The options, checked, with their defaults filled in and their times in milliseconds. */
export interface Settings<T> extends Pick<ControllerOptions<T>, "query" | "reconcile" | "signal"> {
  readonly related: readonly Related<T>[];
  readonly lock: Exclude<ControllerOptions["lock"], string>;
  readonly concurrency: number;
  readonly resyncMs: number;
  readonly backoff: { readonly firstMs: number; readonly longestMs: number };
  readonly name: string;
  report(error: unknown, id?: string): void;
}

const NAMES = [
  "query",
  "reconcile",
  "related",
  "lock",
  "concurrency",
  "resync",
  "backoff",
  "name",
  "signal",
  "onError",
];

export function checkOptions<T>(options: ControllerOptions<T>): Settings<T> {
  checkNames("The controller's options", options, NAMES);
  const { query, related = [], concurrency = 1, resync = 0, backoff = {}, signal, onError = logError } = options;
  const lock = typeof options.lock === "string" ? { name: options.lock } : options.lock;
  if (lock !== undefined) checkNames("lock", lock, ["name", "ttl", "holder"]);
  checkNames("backoff", backoff, ["first", "longest"]);
  check(typeof options.reconcile === "function", "reconcile must be a function");
  check(typeof onError === "function", "onError must be a function");
  check(
    Array.isArray(related) && related.every((one) => typeof one?.ids === "function"),
    "Each of related needs ids()",
  );
  check(Number.isSafeInteger(concurrency) && concurrency > 0, "concurrency must be a whole number above 0");
  check(signal === undefined || typeof signal?.addEventListener === "function", "signal must be an AbortSignal");
  const firstMs = toMs("backoff.first", backoff.first ?? 0.02),
    longestMs = toMs("backoff.longest", backoff.longest ?? 300);
  check(firstMs > 0 && longestMs > 0, "A backoff must be above 0 seconds");
  return {
    query,
    reconcile: (reconciliation) => options.reconcile(reconciliation),
    related: [...related],
    lock,
    concurrency,
    resyncMs: toMs("resync", resync),
    backoff: { firstMs, longestMs },
    name: options.name ?? lock?.name ?? query?.resourceType ?? "controller",
    signal,
    report: (error, id) => void (async () => await onError.call(options, error, id))().catch(() => {}),
  };
}

export function toMs(name: string, seconds: unknown): number {
  check(typeof seconds === "number" && seconds >= 0 && seconds < Infinity, `${name} must be 0 or more seconds`);
  return (seconds as number) * 1000;
}

function checkNames(what: string, object: unknown, names: readonly string[]): void {
  check(typeof object === "object" && object !== null, `${what} must be an object`);
  const unknown = Object.keys(object as object).find((name) => !names.includes(name));
  check(unknown === undefined, `${what} cannot have ${JSON.stringify(unknown)}; use ${names.join(", ")}`);
}

function check(holds: boolean, message: string): void {
  if (!holds) throw new InvalidError(message);
}

function logError(error: unknown, id: string | undefined): void {
  console.error(
    "%s",
    id === undefined ? "The controller met an error:" : `Reconciling ${JSON.stringify(id)} failed:`,
    error,
  );
}
