import { existsSync, statSync } from "node:fs";
import process from "node:process";
import type * as sqlite from "node:sqlite";
import type { DatabaseSync } from "node:sqlite";
import { quote } from "../../../ordering/quote.ts";
import { ClusterError, EndpointError, InvalidError } from "../../errors.ts";
import { notRatchetDatabase, translateError } from "./errors.ts";
import { migrate } from "./migrations.ts";
import { APPLICATION_ID, FORMAT_VERSION, SCHEMA } from "./schema.ts";

/** SQLite's path for a database with no file. */
export const IN_MEMORY = ":memory:";
/** How long SQLite waits for a lock. It blocks the thread, so this is short, and the guard's retries wait longer. */
const BUSY_TIMEOUT_MS = 50;
const OPEN_TIMEOUT_MS = 10_000;
/** The size to which the write-ahead log is cut back when it starts afresh. */
export const MAX_IDLE_WAL_BYTES = 8 * 1024 * 1024;

/** Opens a Ratchet database, or makes one of a new or empty file. Any other file is refused before anything is written. */
export function openDatabase(path: string): DatabaseSync {
  // SQLite takes a file of one byte for an empty one, and would overwrite it.
  if (path !== IN_MEMORY && existsSync(path) && statSync(path).size === 1) throw notRatchetDatabase(path);
  for (const deadline = performance.now() + OPEN_TIMEOUT_MS;;) {
    let database: DatabaseSync | undefined;
    try {
      // Closing a writable connection would checkpoint a leftover WAL into the file, which may not be ours.
      if (path !== IN_MEMORY && existsSync(`${path}-wal`) && existsSync(path)) {
        isInitialised(database = connect(path, true), path);
        database.close();
        database = undefined;
      }
      prepare(database = connect(path, false), path);
      return database;
    } catch (cause) {
      database?.close();
      const error = translateError(cause, path);
      if (!(error instanceof EndpointError)) throw error;
      if (error.transient && performance.now() < deadline) continue;
      throw new ClusterError("The database could not be opened:", [{ endpoint: path, error }]);
    }
  }
}

/** Loads `node:sqlite` at run time, so that a Node without it gets a clear error. */
export function loadDriver(): typeof sqlite {
  const driver = process.getBuiltinModule?.("node:sqlite");
  if (driver) return driver;
  throw new InvalidError(
    `The SQLite backend needs Deno, or Node 22.19 or later; this is Node ${process.versions.node}`,
  );
}

/** Opens a connection, and checks nothing. */
export function connect(path: string, readOnly: boolean): DatabaseSync {
  const database = new (loadDriver().DatabaseSync)(path, { readOnly });
  database.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}`);
  return database;
}

/** The version of the SQLite library, such as "3.50.4". */
export function versionOf(database: DatabaseSync): string {
  return database.prepare("SELECT sqlite_version() AS version").get()!.version as string;
}

/** Creates the schema if the database is new, and sets the journal options. */
function prepare(database: DatabaseSync, path: string): void {
  // On macOS a plain sync leaves the data in the drive's cache. Other systems ignore this.
  database.exec("PRAGMA fullfsync = ON");
  if (!isInitialised(database, path)) {
    database.exec("BEGIN IMMEDIATE");
    // Another process may have got the lock first.
    if (!isInitialised(database, path)) database.exec(SCHEMA);
    migrate(database);
    database.exec("COMMIT");
  }
  database.exec(`
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA journal_size_limit = ${MAX_IDLE_WAL_BYTES};
  `);
}

/** Whether the database has Ratchet's schema, or is still empty. It throws for another program's, or a newer format. */
function isInitialised(database: DatabaseSync, path: string): boolean {
  const { id, version, tables } = database.prepare(`
    SELECT application_id AS id, user_version AS version, (SELECT count(*) FROM sqlite_schema) AS tables
    FROM pragma_application_id, pragma_user_version
  `).get() as { id: number; version: number; tables: number };
  if (id === 0 && version === 0 && tables === 0) return false;
  if (id !== APPLICATION_ID || version < 1) throw notRatchetDatabase(path);
  if (version > FORMAT_VERSION) {
    throw new InvalidError(
      `${quote(path)} has format version ${version}, which is newer than this release's ${FORMAT_VERSION}. ` +
        "It was left untouched; upgrade Ratchet to open it",
    );
  }
  return true;
}
