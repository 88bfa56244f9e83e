import type { Consistency } from "../../../ordering/policy.ts";
import type { Revision } from "../../../ordering/revision.ts";
import type { CorruptError } from "../../errors.ts";
import type { Entry } from "./entry.ts";

/** What every call takes. */
export interface SignalOptions {
  /**
   * Ends the call with the signal's reason. A write that was already sent may still be applied.
   * @default {undefined}
   */
  signal?: AbortSignal;
}

/** What every read takes. */
export interface ReadOptions extends SignalOptions {
  /**
   * Who answers.
   * @default {the store's}
   */
  consistency?: Consistency;
  /**
   * Refuses answers older than this, such as another process's `store.revision`. It does not raise the floor.
   * @default {"0"}
   */
  minRevision?: Revision;
}

/** Options for `get` and `find`. */
export interface GetOptions extends ReadOptions {
  /**
   * Gives an entry that expires its `ttl`. On etcd that takes a second request, and a cache has to ask the server.
   * @default {false}
   */
  withTtl?: boolean;
}

/** What every call over many entries takes. */
export interface CorruptionOptions {
  /**
   * Hears of each value that cannot be decoded, which is then skipped.
   * @default {the call fails with `CorruptError`}
   */
  onCorrupt?: (error: CorruptError) => void;
}

/** Options for `scan` and `count`. */
export interface ScanOptions extends ReadOptions, CorruptionOptions {
  /**
   * Reads this exact revision, even if the floor is past it.
   * @default {the latest}
   */
  at?: Revision;
}

/** Options for `query`. */
export interface QueryOptions extends ScanOptions {
  /**
   * The most entries in the page.
   * @default {all of them}
   */
  limit?: number;
  /**
   * The previous page's `continue`. The query must be the same.
   * @default {the first page}
   */
  continue?: string;
}

/** Options for `create` and `append`. */
export interface CreateOptions extends SignalOptions {
  /**
   * Seconds until the entry is deleted: never fewer, and on etcd a little more. 0 means for ever.
   * @default {0; for `update`, the TTL that the entry has}
   */
  ttl?: number;
  /**
   * Stored beside a resource's data. Plain keys have no room for it.
   * @default {none; for `update`, what the entry has}
   */
  apiVersion?: string;
  /**
   * Stored beside a resource's data. Plain keys have no room for it.
   * @default {none; for `update`, what the entry has}
   */
  contentType?: string;
}

/** The version that an entry must have. If it has another, or is missing, the call is a `ConflictError`. */
export interface Preconditions {
  /**
   * The entry's ETag.
   * @default {any}
   */
  etag?: string;
  /**
   * The entry's revision.
   * @default {any}
   */
  revision?: Revision;
}

/** Options for `save`. */
export interface SaveOptions extends CreateOptions, Preconditions {}

/** What calls that read before they write take. */
export interface HintOptions<T> {
  /**
   * The entry as a call returned it, unmodified. It saves a read, and a stale one never decides the outcome.
   * @default {the entry is read first}
   */
  hint?: Entry<T>;
}

/** Options for `update`. */
export interface UpdateOptions<T> extends SaveOptions, HintOptions<T> {
  /**
   * Stands in for the data of a missing entry, which is then created.
   * @default {a missing entry is a `NotFoundError`}
   */
  initial?: T;
}

/** What an {@linkcode Updater} knows of the entry, besides its data. */
export interface UpdateMeta {
  /** The entry's revision, or `"0"` if it is missing. */
  readonly revision: Revision;
  /** The seconds that the entry has left, if it expires. Assign to change that: 0 or `undefined` means for ever. */
  ttl: number | undefined;
}

/** Makes the new data from the old, which it may modify. It can run several times, so it should do nothing else. */
export type Updater<T, I = T> = (data: T, meta: UpdateMeta) => I | Promise<I>;

/** What the calls that delete take. */
export interface DryRunOptions {
  /**
   * Makes the checks and counts what would go, but deletes nothing.
   * @default {false}
   */
  dryRun?: boolean;
}

/** Options for `delete`. `H` is the type of the hint's data. */
export interface DeleteOptions<T, H = T> extends SignalOptions, Preconditions, HintOptions<H>, DryRunOptions {
  /**
   * Also deletes all that lies beneath the entry, of any type. The other options concern the entry alone.
   * @default {false}
   */
  cascade?: boolean;
  /**
   * Sees the very version that would be deleted. It refuses by throwing, or by returning `false` (an `InvalidError`).
   * @default {undefined}
   */
  validate?: (entry: Entry<T>) => unknown;
}

/** Options for `deleteAll`. */
export interface DeleteAllOptions extends SignalOptions, CorruptionOptions, DryRunOptions {}

/** Options for `watch`. The read options apply to the initial state. */
export interface WatchOptions<T, U = T> extends ReadOptions, CorruptionOptions {
  /**
   * A revision, or an event's cursor, to start after.
   * @default {"0": the current state as `added` events, a bookmark, then changes}
   */
  after?: string;
  /**
   * Narrows the view, as the query's filters do.
   * @default {undefined}
   */
  filter?: (entry: Entry<T>) => boolean;
  /**
   * Gives each `modified` event the entry as it was before, as `previous`.
   * @default {false}
   */
  withPrevious?: boolean;
  /**
   * Replaces each entry that passed the filters, just before it is delivered.
   * @default {undefined}
   */
  transform?: (entry: Entry<T>) => Entry<U> | Promise<Entry<U>>;
}
