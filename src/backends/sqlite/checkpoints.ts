/**
 * A way round SQLite's WAL-reset bug. A checkpoint reads the log's header without the write lock. If another process
 * starts the log afresh just then, the checkpoint marks new frames as copied, and they never reach the file. Only a
 * writer starts the log afresh, so a checkpoint is safe while the write lock is held.
 */
import type { DatabaseSync } from "node:sqlite";
import { connect, MAX_IDLE_WAL_BYTES } from "./database.ts";

/** The patch release with the fix, for each series of SQLite 3 that got one. Later series have it from the start. */
const FIXED_IN = new Map([[44, 6], [50, 7], [51, 3]]);
const LAST_AFFECTED_SERIES = 51;
/** Stands in for the log's size where the process may not look at the log. */
const COMMITS_PER_CHECKPOINT = 200;

/** Whether a version of SQLite, such as "3.50.4", has the bug. */
export function hasWalResetBug(version: string): boolean {
  const [major, series, patch] = version.split(".").map(Number);
  return major === 3 && series <= LAST_AFFECTED_SERIES && patch < (FIXED_IN.get(series) ?? Infinity);
}

/** Takes over a connection's automatic checkpoints, and makes each while a second connection holds the write lock. */
export class LockedCheckpoints {
  readonly #database: DatabaseSync;
  readonly #path: string;
  #commits = 0;

  constructor(database: DatabaseSync, path: string) {
    this.#database = database;
    this.#path = path;
    database.exec("PRAGMA wal_autocheckpoint = 0");
  }

  /** A log that starts afresh is cut back to its idle size, so a larger one is due for a checkpoint. */
  afterCommit(logBytes: number | undefined): void {
    this.#commits++;
    const isDue = logBytes === undefined ? this.#commits >= COMMITS_PER_CHECKPOINT : logBytes > MAX_IDLE_WAL_BYTES;
    if (!isDue) return;
    try {
      this.#checkpoint();
      this.#commits = 0;
    } catch { /* The commit stands, as it does when SQLite's own checkpoint fails, and the next one tries again. */ }
  }

  /** The modes of checkpoint that take the write lock themselves will not do: they go on without it if it is taken. */
  #checkpoint(): void {
    const lockHolder = connect(this.#path, false);
    try {
      lockHolder.exec("BEGIN IMMEDIATE");
      this.#database.exec("PRAGMA wal_checkpoint(PASSIVE)");
    } finally {
      lockHolder.close();
    }
  }
}
