/**
 * The last connection to close deletes the write-ahead log, by its path. A process that has copied its open files has
 * lost its locks on them, so others have come and gone as if it were not there, and the log at that path may be a newer
 * one, with writes that are nowhere else.
 */
import process from "node:process";
import type { DatabaseSync } from "node:sqlite";
import { connect } from "./database.ts";

/** Connections that could not be closed safely. They are kept from the garbage collector, which would close them. */
const abandoned: DatabaseSync[] = [];
const exitHooks = new Set<() => void>();

/**
 * Closes a connection, and leaves the log alone. SQLite deletes it only if it can lock the file against everyone. A
 * second connection prevents that, and cannot take such a lock when it closes in turn, since it is read-only.
 */
export function closeKeepingLog(database: DatabaseSync, path: string): void {
  let reader: DatabaseSync | undefined;
  try {
    reader = connect(path, true);
    reader.exec("PRAGMA schema_version"); // The first read takes the shared lock.
    database.close();
  } catch {
    abandoned.push(database);
  } finally {
    reader?.close();
  }
}

/** Runs `hook` as the process exits, when Node closes what is still open, unless the result is called first. */
export function onExit(hook: () => void): () => void {
  if (exitHooks.size === 0) process.on("exit", runExitHooks);
  exitHooks.add(hook);
  return () => {
    exitHooks.delete(hook);
    if (exitHooks.size === 0) process.off("exit", runExitHooks);
  };
}

function runExitHooks(): void {
  for (const hook of exitHooks) hook();
}
