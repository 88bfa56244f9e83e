/**
 * The contract that a backend meets: a revisioned key-value store with ranges, conditional writes and watches.
 *
 * A backend only translates. Validation, limits, paging tokens, retries, deadlines and the floor belong to the store
 * and the guard. A method throws `EndpointError` when another endpoint or a later try may do better, and one of the
 * other `StoreError`s when the answer is final. A backend that can find out what became of a write whose reply was lost
 * sets `attempt.receipt` before it sends the write.
 *
 * @module
 */
import type { Attempt, Endpoint, Reply, Revision } from "../ordering/mod.ts";
import type { Clock } from "./clock.ts";
import type { KeyRange, Selection } from "./resource/selection.ts";

/** A place to keep entries. Pass one to `openStore`, which closes it with the last store that uses it. */
export interface Backend {
  /** The kind of backend, such as `"etcd"`, for telemetry. */
  readonly name: string;
  /** The members that serve the same data, in order of preference. */
  readonly endpoints: readonly BackendEndpoint[];
  /** Whether its calls are hedged, unless the store is told otherwise. See `OrderingOptions.hedge`. */
  readonly hedges?: boolean;
  /** Whether it answers from within this process. A call that loses a race then needs no timer before its next try. */
  readonly isLocal?: boolean;
  /** What `store.clock` gives, if that is not the real one. */
  readonly clock?: Clock;
  /** For a backend whose members come and go. It calls `listener` after each change, until the result is called. */
  onEndpointsChange?(listener: (endpoints: readonly BackendEndpoint[]) => void): () => void;
  /** Copies all the data, as of one moment, to a file. Without this method `store.backup` is an `UnsupportedError`. */
  backup?(path: string, options: BackupOptions): Promise<void>;
  /** Frees every connection, file and timer. */
  close(): Promise<void>;
}

/** Options for `store.backup`. */
export interface BackupOptions {
  /**
   * Replaces a file that is already at the path.
   * @default {false}
   */
  overwrite?: boolean;
  /**
   * Drops the copy, if it aborts before the file has its name.
   * @default {undefined}
   */
  signal?: AbortSignal;
}

/** One member of a {@linkcode Backend}. A read honours `attempt.consistency`, and reports how fresh it really is. */
export interface BackendEndpoint extends Endpoint, BackendWriter {
  /** Reads one key. */
  get(request: GetRequest, attempt: Attempt): Promise<GetReply>;
  /** Reads one page of a selection. */
  range(request: RangeRequest, attempt: Attempt): Promise<RangeReply>;
  /**
   * Opens a stream of changes, and resolves once the server has accepted it. The stream is pulled, and must hold a
   * bounded amount for a slow reader. It may simply end, and the store opens another from where it got to. A start
   * that has left the history is a `CompactedError`, from the call or from the stream. A stream's `DeniedError` is
   * final. To have a denial waited out, give it as the `cause` of an `EndpointError`.
   */
  watch(request: WatchRequest, attempt: Attempt): Promise<ChangeStream>;
  /** Reports this member's own revision, without asking the others. */
  status(attempt: Attempt): Promise<StatusReply>;
  /**
   * Gives the same writes, each of which applies only if all of `keys` exist, and otherwise throws `FencedError`.
   * Without this method there are no locks.
   */
  fenced?(keys: readonly string[]): FencedWriter;
}

/** The methods of a {@linkcode BackendEndpoint} that change data. */
export interface BackendWriter {
  /** Applies a write atomically if its expectation holds. A failed expectation is a reply, not an error. */
  write(write: Write, attempt: Attempt): Promise<WriteReply>;
  /**
   * Deletes a whole range, or each of some keys whose expectation holds, in one revision. It throws `TooLargeError` for
   * more keys than it can take. Without this method the store deletes one entry at a time.
   */
  deleteMany?(target: KeyRange | readonly Delete[], attempt: Attempt): Promise<DeleteManyReply>;
  /**
   * Deletes every key of some selections in one revision if every condition holds, and otherwise none. It may throw
   * `UnsupportedError` for a selection that is not `exact`, and `TooLargeError` for too many. Without this method a
   * cascade lists the keys first, and deletes them with `commit` if it can.
   */
  deleteSelected?(request: DeleteSelectedRequest, attempt: Attempt): Promise<DeleteSelectedReply>;
  /**
   * Applies all the writes of a transaction in one revision if every condition holds, and otherwise none. It throws
   * `TooLargeError` or `UnsupportedError` for one that it cannot take. Without this method there are no transactions.
   */
  commit?(transaction: TransactionRequest, attempt: Attempt): Promise<CommitReply>;
}

/** What {@linkcode BackendEndpoint.fenced} gives. It has each optional method that the endpoint has. */
export interface FencedWriter extends BackendWriter {
  /** Whether the keys are checked in the same atomic step as the write, and not merely just before it. */
  readonly isAtomic: boolean;
}

/** A stored value. Text stands for its UTF-8 bytes, and a backend may return either form. */
export type StoredValue = string | Uint8Array;

/**
 * A key with its value. A resource's key starts with `resource|` or `scope|`, and a plain key with `/`. On a backend
 * that has `commit` or `fenced`, the store also keeps a few keys of its own, which start with `ratchet|`.
 */
export interface StoredRecord {
  /** The stored key. */
  readonly key: string;
  /** The value. It may be empty when the request said `keysOnly`. */
  readonly value: StoredValue;
  /** The revision of its last write. */
  readonly revision: Revision;
  /** A tag that changes on every write. Without one, the store derives it from the revision. */
  readonly etag?: string;
  /** Whether it has a TTL. */
  readonly expires?: boolean;
  /** What `RangeRequest.after` takes to go on right after this record, when that is not its key. */
  readonly position?: string;
}

/** A read of one key. */
export interface GetRequest {
  /** The stored key. */
  readonly key: string;
  /** Whether the reply must give the remaining TTL. */
  readonly withTtl?: boolean;
}

/** The answer to a {@linkcode GetRequest}. Its revision is the member's, also when the key is missing. */
export interface GetReply extends Reply {
  /** The record, if there is one. */
  readonly record?: StoredRecord;
  /** The seconds that the record has left, if it expires and the request asked. */
  readonly ttl?: number;
}

/** A read of one page. */
export interface RangeRequest {
  /** The keys wanted. The reply may hold others from its range, which the store drops. */
  readonly selection: Selection;
  /** The most records to return. Fewer, even none, may come back although more follow. */
  readonly limit: number;
  /** Where the previous page ended. It always comes with `at`. */
  readonly after?: string;
  /**
   * The exact revision to read, or else the latest. One that has left the history is a `CompactedError`. A member that
   * has not reached it replies with no records and an older revision.
   */
  readonly at?: Revision;
  /** The values may be left out. */
  readonly keysOnly?: boolean;
  /** Asks for `RangeReply.count`. */
  readonly withCount?: boolean;
  /** The `hint` of an earlier page. It may come from a user's token, so it must never decide which records are read. */
  readonly hint?: string;
}

/** The answer to a {@linkcode RangeRequest}. Without `at`, its revision is the snapshot that the page comes from. */
export interface RangeReply extends Reply {
  /** The page, in the order of the keys' UTF-8 bytes if the backend can, else in some order that is stable. */
  readonly records: readonly StoredRecord[];
  /** The `after` of the next page. Absent on the last. */
  readonly next?: string;
  /** How many selected records there are from the start of this page on, if the backend can tell without reading. */
  readonly count?: number;
  /**
   * A short text, with no control character, that makes it cheaper to go on after one of these records. It travels in
   * continue tokens, unless the record has a `position`.
   */
  readonly hint?: string;
}

/** The state that a write requires: no record, or a record with this ETag and this revision, where given. */
export type Expectation = "absent" | { readonly etag?: string; readonly revision?: Revision };

/** Sets a key. It makes a new revision and a new ETag even when the value is the same. */
export interface Put {
  /** Always `"put"`. */
  readonly type: "put";
  /** The stored key. */
  readonly key: string;
  /** The new value, which the backend may keep: the store never changes it afterwards. */
  readonly value: StoredValue;
  /** What must hold first. */
  readonly expect?: Expectation;
  /** Seconds to live, never fewer; or `"keep"`, which comes only with an expected record. Absent means for ever. */
  readonly ttl?: number | "keep";
  /** Also requires this, where that can be done. Such a put shares its revision with no other write. */
  readonly fence?: RangeCondition;
}

/** Removes a key. It does not apply to a missing one. */
export interface Delete {
  /** Always `"delete"`. */
  readonly type: "delete";
  /** The stored key. */
  readonly key: string;
  /** What must hold first. */
  readonly expect?: Exclude<Expectation, "absent">;
}

/** One atomic change of one key. */
export type Write = Put | Delete;

/** The answer to a {@linkcode Write}. Its revision is the write's own, or that at which the expectation failed. */
export interface WriteReply extends Reply {
  /** Whether the write took effect. */
  readonly applied: boolean;
  /** The record that a delete removed, or the one that failed the expectation. */
  readonly record?: StoredRecord;
  /** The new ETag after a put, if it is not derived from the revision. */
  readonly etag?: string;
}

/** That one key is in some state. */
export interface KeyCondition {
  /** The stored key. */
  readonly key: string;
  /** Its state. `{}` asks only that it exists. */
  readonly expect: Expectation;
}

/** That no key which is now in a range was written after a revision. It says nothing of keys that were deleted. */
export interface RangeCondition {
  /** The keys. */
  readonly range: KeyRange;
  /** The revision. */
  readonly revision: Revision;
}

/** Writes that apply together, and what must hold first. */
export interface TransactionRequest {
  /** There may be thousands: one for each entry that a query has returned. */
  readonly conditions: readonly (KeyCondition | RangeCondition)[];
  /**
   * At least one, each of another key, and with no `expect` or `fence`. The conditions make sure that the key of a
   * delete, or of a put that keeps its TTL, exists.
   */
  readonly writes: readonly Write[];
}

/** The answer to `commit`. If it applied, its revision is that of every write. */
export interface CommitReply extends Reply {
  /** Whether the writes took effect. */
  readonly applied: boolean;
  /** The new ETag of every put, if it is not derived from the revision. */
  readonly etag?: string;
}

/** The answer to `deleteMany`. */
export interface DeleteManyReply extends Reply {
  /** How many records went. */
  readonly count: number;
}

/** That a range holds some keys, and that all their values start alike. */
export interface ValueCondition {
  /** The keys. */
  readonly range: KeyRange;
  /** The text that every value starts with. It ends in an ASCII character, and is never a whole value. */
  readonly valuePrefix: string;
}

/** Keys to delete together, and what must hold first. */
export interface DeleteSelectedRequest {
  /**
   * A few at most. If there are any, they make sure that some selected key exists. A {@linkcode ValueCondition} comes
   * only after a selection that is not `exact` has been refused.
   */
  readonly conditions: readonly (KeyCondition | RangeCondition | ValueCondition)[];
  /** At least one, and there may be thousands of single keys. No two select the same key. */
  readonly selections: readonly Selection[];
}

/** The answer to `deleteSelected`. */
export interface DeleteSelectedReply extends DeleteManyReply {
  /** Whether the conditions held. */
  readonly applied: boolean;
}

/** A request for every change to a selection. */
export interface WatchRequest {
  /** The keys wanted. The stream may hold others, which the store drops. */
  readonly selection: Selection;
  /** Only changes in later revisions are wanted. */
  readonly after: Revision;
  /** Ends the stream and frees what it holds, whether or not it was ever read. */
  readonly signal: AbortSignal;
  /**
   * The reader is a cache. It needs to hear promptly of revisions that changed nothing in its selection, and has no use
   * for `Change.before`.
   */
  readonly keepUp?: boolean;
  /** Of an entry that is overwritten, the reader needs only to know that it existed, so any record will do as `before`. */
  readonly ignoresReplaced?: boolean;
}

/** One key's change. It has a record before it, after it, or both. */
export interface Change {
  /** The stored key. */
  readonly key: string;
  /** The revision that made the change. */
  readonly revision: Revision;
  /** The record that was there. Absent for a creation. */
  readonly before?: StoredRecord;
  /** The record that is there now. Absent for a deletion or an expiry. */
  readonly after?: StoredRecord;
}

/** Whole revisions of a stream. One without changes only reports progress. */
export interface ChangeBatch {
  /** Oldest first. Within a revision the order is the same on every replay, since cursors count on it. */
  readonly changes: readonly Change[];
  /** Every change up to and including this revision has now been given. */
  readonly revision: Revision;
}

/** An open watch. */
export interface ChangeStream extends AsyncIterable<ChangeBatch> {
  /** The revision that the server had as the stream opened. It lets the store report a start that is in the future. */
  readonly openedAt?: Revision;
  /** Asks for a batch that tells how far the stream has got, where the server sends none unasked. */
  requestProgress?(): void;
}

/** One member's account of itself. */
export interface StatusReply extends Reply {
  /** The server's version. */
  readonly version?: string;
  /** Whether it leads the cluster. */
  readonly leader?: boolean;
  /** What is wrong with it, although it answers: no leader, say, or an alarm. */
  readonly problem?: string;
}
