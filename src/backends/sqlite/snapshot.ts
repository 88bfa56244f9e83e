import { resolve } from "node:path";
import type { DatabaseSync } from "node:sqlite";
import type { Backend } from "../../backend.ts";
import { UnsupportedError } from "../../errors.ts";
import { EmbeddedEndpoint } from "../embedded/endpoint.ts";
import type { Head } from "../embedded/log.ts";
import { openDatabase } from "./database.ts";
import { translateError } from "./errors.ts";
import { SqliteLog } from "./log.ts";

/** Nothing changes in a snapshot, so a watch has no reason to look. */
const POLL_MS = 60_000;

/**
 * A read-only backend on a SQLite file as it is now, with the clock stopped. It holds one read transaction, so no
 * writer can compact its revision away. Writers go on, but the write-ahead log grows until it is closed.
 */
export function openSnapshot(path: string): Backend {
  const file = resolve(path), database = openDatabase(file), now = Date.now();
  try {
    const options = { name: file, now: () => now, pollMs: POLL_MS, coalesce: false };
    const endpoint = new EmbeddedEndpoint(new SnapshotLog(database, file), options);
    return { name: "sqlite", endpoints: [endpoint], close: () => Promise.resolve(endpoint.close()) };
  } catch (cause) {
    database.close();
    throw translateError(cause, file);
  }
}

class SnapshotLog extends SqliteLog {
  readonly #path: string;
  readonly #head: Head;

  constructor(database: DatabaseSync, path: string) {
    super(database, path);
    this.#path = path;
    database.exec("BEGIN");
    this.#head = this.head();
  }

  override read<R>(work: (head: Head) => R): R {
    try {
      return work(this.#head);
    } catch (cause) {
      throw translateError(cause, this.#path);
    }
  }

  override write(): never {
    throw new UnsupportedError("A snapshot of a SQLite file cannot be written to");
  }

  override expiredKeys(): string[] {
    return [];
  }
}
