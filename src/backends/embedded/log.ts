import type { Change, StoredRecord, StoredValue } from "../../backend.ts";
import type { KeyRange } from "../../resource/selection.ts";

/** One value that a key had. */
export interface Version {
  readonly key: string;
  readonly value: StoredValue;
  readonly revision: number;
  /** When it expires, in milliseconds on the wall clock, or null if it has no TTL. */
  readonly expiresAt: number | null;
}

/** One change to a key. A creation has no `before`, and a deletion no `after`. */
export interface LoggedChange {
  readonly key: string;
  readonly revision: number;
  readonly before?: Version;
  readonly after?: Version;
}

/** A change without its values. */
export interface ChangeHeader {
  /** Rises from each change to the next. */
  readonly id: number;
  readonly key: string;
  readonly revision: number;
}

/** The size of some history. It has two parts, since earlier releases that share a SQLite file count only the first. */
export interface HistorySize {
  valueBytes: number;
  /** About how much the versions take up besides their values. */
  keyBytes: number;
}

/** The log's counters, which are stored with its data. The size is that of what is kept only as history. */
export interface Head extends HistorySize {
  /** The latest revision. An empty log is at 1, as etcd is, since a watch after 0 means something else. */
  revision: number;
  /** The oldest revision that can still be read. */
  compacted: number;
  /** The time of the last write on the wall clock, in a log that has `hastenExpiry`. */
  writtenAt?: number;
}

/** A key's latest version, if it has one, and the revision that the log had reached. */
export interface Lookup {
  readonly revision: number;
  readonly version: Version | undefined;
}

/**
 * The multi-version storage under an embedded backend: the versions of keys, and the order of their changes.
 * Preconditions, expiry and when to compact are left to the caller.
 */
export interface Log {
  /** Reads one key, for a log that can do so more cheaply than with `read`. It gives nothing while any key is expired. */
  lookUp?(key: string, now: number): Lookup | undefined;

  /** Runs `work` on one unchanging state. The methods below are only called inside `read` or `write`. */
  read<R>(work: (head: Readonly<Head>) => R): R;
  /** Runs `work` with no other writer, and keeps all or none of what it did, changes to `head` included. */
  write<R>(work: (head: Head) => R): R;

  /** The latest version of a key, if the key exists. */
  current(key: string): Version | undefined;
  /** The versions that were current at revision `at`, in key order, and only past the key `after`. */
  scan(range: KeyRange, at: number, limit: number, options?: { after?: string; keysOnly?: boolean }): Version[];
  /** How many versions `scan` would return with no limit. */
  count(range: KeyRange, at: number, after?: string): number;
  /** The changes after a revision, oldest first, and only those past `last`. The caller may stop early. */
  headersAfter(revision: number, last?: ChangeHeader): Iterable<ChangeHeader>;
  /** A change with its values. */
  load(header: ChangeHeader): LoggedChange;
  /** Up to `limit` keys whose TTL has run out, the earliest first. */
  expiredKeys(now: number, limit: number): string[];

  /** Records a change. */
  append(change: LoggedChange): void;
  /** Drops the versions that ended at or before a revision, and returns their size. */
  compact(revision: number): HistorySize;
  /** Brings forward the expiry of the keys in a range that were written by `writtenAt`. For a log that outlives a process. */
  hastenExpiry?(range: KeyRange, ms: number): void;
  close(): void;
}

/** Converts a version to the backend contract's form. */
export function toRecord({ key, value, revision, expiresAt }: Version): StoredRecord {
  return { key, value, revision: String(revision), expires: expiresAt !== null };
}

/** Converts a logged change to the backend contract's form. */
export function toChange({ key, revision, before, after }: LoggedChange): Change {
  return { key, revision: String(revision), before: before && toRecord(before), after: after && toRecord(after) };
}
