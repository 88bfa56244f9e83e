import type { DatabaseSync, StatementSync } from "node:sqlite";
import { EndpointError } from "../../errors.ts";
import { bytesOf } from "../../record.ts";
import type { KeyRange } from "../../resource/selection.ts";
import { compareKeys } from "../../resource/text.ts";
import type { ChangeHeader, Head, HistorySize, Log, LoggedChange, Lookup, Version } from "../embedded/log.ts";
import { translateError } from "./errors.ts";
import { HeadRow, KEY_BYTES, prepareFirstHead, type StoredHead } from "./head_row.ts";
import { isMigrated, migrate } from "./migrations.ts";
import { NEVER } from "./schema.ts";

const VERSION_COLUMNS = "key, value, revision, expires_at AS expiresAt";
// Node 22.19 cannot bind numbered parameters by position, so the revision is given twice.
const CURRENT_AT_REVISION = "key >= ? AND key < ? AND key != ? AND revision <= ? AND ended > ?";
const EXPIRED_KEYS = `SELECT key FROM versions INDEXED BY by_expiry
  WHERE expires_at IS NOT NULL AND ended = ${NEVER} AND expires_at <= ?`;
const HEADERS_PER_READ = 128;

const STATEMENTS = {
  begin: "BEGIN",
  beginWrite: "BEGIN IMMEDIATE",
  commit: "COMMIT",
  current: `SELECT ${VERSION_COLUMNS} FROM versions WHERE key = ? AND ended = ${NEVER}`,
  lookUp: `SELECT head.revision AS head, value, versions.revision, expires_at AS expiresAt
    FROM head LEFT JOIN versions ON key = ? AND ended = ${NEVER} WHERE NOT EXISTS (${EXPIRED_KEYS})`,
  scan: `SELECT ${VERSION_COLUMNS} FROM versions INDEXED BY by_key WHERE ${CURRENT_AT_REVISION} ORDER BY key LIMIT ?`,
  scanKeys: `SELECT key, '' AS value, revision, NULL AS expiresAt
    FROM versions INDEXED BY by_key WHERE ${CURRENT_AT_REVISION} ORDER BY key LIMIT ?`,
  count: `SELECT count(*) AS count FROM versions INDEXED BY by_key WHERE ${CURRENT_AT_REVISION}`,
  headers: `SELECT id, key, revision FROM versions WHERE id >= ? ORDER BY id LIMIT ${HEADERS_PER_READ}`,
  change: `SELECT new.value, new.expires_at AS expiresAt,
      old.revision AS oldRevision, old.value AS oldValue, old.expires_at AS oldExpiresAt
    FROM versions AS new
    LEFT JOIN versions AS old INDEXED BY by_key
      ON old.key = new.key AND old.ended = new.revision AND old.revision < new.revision
    WHERE new.id = ?`,
  firstChange: "SELECT id FROM versions WHERE revision > ? ORDER BY revision, id LIMIT 1",
  expired: `${EXPIRED_KEYS} ORDER BY expires_at LIMIT ?`,
  end: `UPDATE versions SET ended = ? WHERE key = ? AND ended = ${NEVER}`,
  insert: "INSERT INTO versions (key, revision, ended, expires_at, value) VALUES (?, ?, ?, ?, ?)",
  insertEmpty: "INSERT INTO versions (key, revision, ended, expires_at, value) VALUES (?, ?, ?, ?, x'')",
  hasten: `UPDATE versions INDEXED BY by_key SET expires_at = expires_at - ?
    WHERE key >= ? AND key < ? AND ended = ${NEVER} AND expires_at IS NOT NULL AND revision <= ?`,
  endedSize: `SELECT total(length(value)) AS valueBytes, ${KEY_BYTES} AS keyBytes
    FROM versions WHERE ended < ${NEVER} AND ended <= ?`,
  compact: `DELETE FROM versions WHERE ended < ${NEVER} AND ended <= ?`,
};

interface LookupRow {
  head: number;
  value: Uint8Array | null;
  revision: number;
  expiresAt: number | null;
}

interface ChangeRow {
  value: Uint8Array | null;
  expiresAt: number | null;
  oldRevision: number | null;
  oldValue: Uint8Array;
  oldExpiresAt: number | null;
}

/** A log in a SQLite file. It keeps no state of its own, so any number of processes can share the file. */
export class SqliteLog implements Log {
  readonly #database: DatabaseSync;
  readonly #path: string;
  readonly #sql: Record<keyof typeof STATEMENTS, StatementSync>;
  readonly #firstHead: StatementSync;
  /** Absent until the file is known to have been migrated. Reads do without, since they must not need a write. */
  #headRow: HeadRow | undefined;
  /** The revision at which the file was last found not to have been migrated. */
  #unmigratedAt: number | undefined;

  constructor(database: DatabaseSync, path: string) {
    this.#database = database;
    this.#path = path;
    const prepared = Object.entries(STATEMENTS).map(([name, text]) => [name, database.prepare(text)]);
    this.#sql = Object.fromEntries(prepared);
    this.#firstHead = prepareFirstHead(database);
  }

  /** One statement sees one state by itself, where a transaction would take five. */
  lookUp(key: string, now: number): Lookup | undefined {
    try {
      const row = this.#sql.lookUp.get(key, now) as LookupRow | undefined;
      if (!row) return undefined;
      const { head, value, revision, expiresAt } = row;
      return { revision: head, version: value ? { key, value, revision, expiresAt } : undefined };
    } catch (cause) {
      throw translateError(cause, this.#path);
    }
  }

  read<R>(work: (head: Head) => R): R {
    return this.#transaction(this.#sql.begin, work);
  }

  write<R>(work: (head: Head) => R): R {
    this.#headRow ??= this.#migrate();
    const headRow = this.#headRow;
    return this.#transaction(this.#sql.beginWrite, (stored) => {
      const head = headRow.copyOf(stored as StoredHead);
      const result = work(head);
      headRow.save(head, stored as StoredHead);
      return result;
    });
  }

  current(key: string): Version | undefined {
    return this.#sql.current.get(key) as Version | undefined;
  }

  scan(range: KeyRange, at: number, limit: number, options: { after?: string; keysOnly?: boolean } = {}): Version[] {
    const statement = options.keysOnly ? this.#sql.scanKeys : this.#sql.scan;
    return statement.all(...bounds(range, options.after), at, at, limit) as unknown as Version[];
  }

  count(range: KeyRange, at: number, after?: string): number {
    return this.#sql.count.get(...bounds(range, after), at, at)!.count as number;
  }

  *headersAfter(revision: number, last?: ChangeHeader): Generator<ChangeHeader> {
    let from = last ? last.id + 1 : this.#sql.firstChange.get(revision)?.id as number | undefined;
    while (from !== undefined) {
      const headers = this.#sql.headers.all(from) as unknown as ChangeHeader[];
      yield* headers;
      from = headers.length === HEADERS_PER_READ ? headers.at(-1)!.id + 1 : undefined;
    }
  }

  load({ id, key, revision }: ChangeHeader): LoggedChange {
    const { value, expiresAt, oldRevision, oldValue, oldExpiresAt } = this.#sql.change.get(id) as unknown as ChangeRow;
    const before = oldRevision === null
      ? undefined
      : { key, value: oldValue, revision: oldRevision, expiresAt: oldExpiresAt };
    return { key, revision, before, after: value ? { key, value, revision, expiresAt } : undefined };
  }

  expiredKeys(now: number, limit: number): string[] {
    return this.#sql.expired.all(now, limit).map((row) => row.key as string);
  }

  append({ key, revision, before, after }: LoggedChange): void {
    if (before) this.#sql.end.run(revision, key);
    if (!after) this.#sql.insert.run(key, revision, revision, null, null);
    // The drivers bind an empty array as NULL, which here would mean "deleted".
    else if (after.value.length === 0) this.#sql.insertEmpty.run(key, revision, NEVER, after.expiresAt);
    else this.#sql.insert.run(key, revision, NEVER, after.expiresAt, bytesOf(after.value));
  }

  compact(revision: number): HistorySize {
    const size = this.#sql.endedSize.get(revision) as unknown as HistorySize;
    this.#sql.compact.run(revision);
    return size;
  }

  /** What an earlier release wrote after the noted revision may date from after the clock's step, and so is left. */
  hastenExpiry({ start, end }: KeyRange, ms: number): void {
    this.#sql.hasten.run(ms, start, end, this.#headRow!.read().notedRevision);
  }

  close(): void {
    this.#database.close();
  }

  protected head(): Head {
    if (this.#headRow) return this.#headRow.read();
    const head = this.#firstHead.get() as unknown as Head;
    // Whoever wrote since the last look may have migrated the file.
    if (head.revision !== this.#unmigratedAt && isMigrated(this.#database)) {
      this.#headRow = new HeadRow(this.#database);
      return this.#headRow.read();
    }
    this.#unmigratedAt = head.revision;
    return head;
  }

  /** It commits by itself, so that a write which fails does not take the new columns away again. */
  #migrate(): HeadRow {
    try {
      return this.#transaction(this.#sql.beginWrite, () => {
        migrate(this.#database);
        return new HeadRow(this.#database);
      });
    } catch (error) {
      // However the migration's commit ended, the caller's write has not begun.
      if (!(error instanceof EndpointError) || error.notApplied) throw error;
      throw new EndpointError(error.message, { cause: error.cause, notApplied: true });
    }
  }

  #transaction<R>(begin: StatementSync, work: (head: Head) => R): R {
    let committing = false;
    try {
      begin.run();
      const result = work(this.head());
      committing = true;
      this.#sql.commit.run();
      return result;
    } catch (cause) {
      try {
        this.#database.exec("ROLLBACK");
      } catch { /* Some errors end the transaction themselves. */ }
      throw translateError(cause, this.#path, committing);
    }
  }
}

/** The first key, the key past the last, and one key to leave out. */
function bounds({ start, end }: KeyRange, after = ""): [string, string, string] {
  return [compareKeys(after, start) > 0 ? after : start, end, after];
}
