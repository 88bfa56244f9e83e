import type { StoredValue } from "../../backend.ts";
import type { KeyRange } from "../../resource/selection.ts";

/** One value that a key had. */
export interface Version {
  readonly key: string;
  readonly value: StoredValue;
  readonly revision: number;
  /** On the wall clock, in milliseconds. */
  readonly expiresAt: number | null;
}

export interface LoggedChange {
  readonly key: string;
  readonly revision: number;
  readonly before?: Version;
  readonly after?: Version;
}

export interface Head {
  /** The latest revision. An empty log is at 1, as etcd is, since a watch after 0 means something else. */
  revision: number;
  /** The oldest revision that can still be read. */
  compacted: number;
  /** The size of the values that are kept only as history. */
  historyBytes: number;
}

/** The storage under an embedded backend: versions of keys, and the order they came in. It knows no rules. */
export interface Log {
  /** Runs `work` on one unchanging state. The methods below are only called inside `read` or `write`. */
  read<R>(work: (head: Readonly<Head>) => R): R;
  /** Runs `work` with no other writer, and keeps all or none of what it did, changes to `head` included. */
  write<R>(work: (head: Head) => R): R;

  current(key: string): Version | undefined;
  /** The versions in force at a revision, in key order, and only past the key `after`. */
  scan(range: KeyRange, at: number, limit: number, options?: { after?: string; keysOnly?: boolean }): Version[];
  count(range: KeyRange, at: number, after?: string): number;
  /** Oldest first. The caller may stop early. */
  changesAfter(revision: number): Iterable<LoggedChange>;
  expiredKeys(now: number, limit: number): string[];

  append(change: LoggedChange): void;
  /** Drops the versions that ended at or before a revision, and returns the size of their values. */
  forget(revision: number): number;
  close(): void;
}
