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

/** The log's counters, which are stored with its data. */
export interface Head {
  /** The latest revision. An empty log is at 1, as etcd is, since a watch after 0 means something else. */
  revision: number;
  /** The oldest revision that can still be read. */
  compacted: number;
  /** The size of the values that are kept only as history. */
  historyBytes: number;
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
  /** The changes after a revision, oldest first. The caller may stop early. */
  changesAfter(revision: number): Iterable<LoggedChange>;
  /** Up to `limit` keys whose TTL has run out, the earliest first. */
  expiredKeys(now: number, limit: number): string[];

  /** Records a change. */
  append(change: LoggedChange): void;
  /** Drops the versions that ended at or before a revision, and returns the size of their values. */
  compact(revision: number): number;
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
