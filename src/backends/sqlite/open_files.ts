import { existsSync, statSync } from "node:fs";
import type { DatabaseSync } from "node:sqlite";
import { isGranted } from "../../transport/permissions.ts";

/** The endings that SQLite adds to a database's name, for its write-ahead log and that log's index. */
export const LOG_SUFFIXES = ["-wal", "-shm"] as const;

/**
 * The files that a connection has open, by their inodes. SQLite goes on using a file that has lost its name, so a write
 * would be acknowledged and then be in no file that anyone can open.
 */
export class OpenFiles {
  readonly #path: string;
  readonly #identity: string | undefined;
  readonly #logs = new Map<string, string>();

  /** The connection must have read from the database, which opens its log. */
  constructor(database: DatabaseSync, path: string) {
    this.#path = path;
    this.#identity = identityOf(path);
    // The log lies beside the file that a symbolic link leads to. Deno may be allowed to see it by either path, or none.
    const target = database.prepare("SELECT file FROM pragma_database_list WHERE name = 'main'").get()!.file as string;
    for (const suffix of LOG_SUFFIXES) {
      for (const log of [target + suffix, path + suffix]) {
        const identity = isGranted({ name: "read", path: log }) && identityOf(log);
        if (!identity) continue;
        this.#logs.set(log, identity);
        break;
      }
    }
  }

  /** The first path that no longer leads to its open file, if any. */
  get lost(): string | undefined {
    return isLost(this.#path, this.#identity, true) ? this.#path : this.lostLog;
  }

  /** The same, for the log and its index alone. */
  get lostLog(): string | undefined {
    for (const [log, identity] of this.#logs) if (isLost(log, identity, false)) return log;
    return undefined;
  }

  /** Whether the database is still at its path, with another write-ahead log than the open one beside it. */
  get hasNewerLog(): boolean {
    const wal = this.#wal;
    if (wal === undefined || isLost(this.#path, this.#identity, true)) return false;
    return isLost(wal, this.#logs.get(wal), false) && existsSync(wal);
  }

  /** The size of the write-ahead log, if this process may look at it. */
  get logBytes(): number | undefined {
    try {
      return this.#wal === undefined ? undefined : statSync(this.#wal).size;
    } catch {
      return undefined;
    }
  }

  get #wal(): string | undefined {
    return [...this.#logs.keys()].find((log) => log.endsWith("-wal"));
  }
}

/** A text that is equal for all paths of one file, or `undefined` if there is no file at `path`. */
export function identityOf(path: string): string | undefined {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.dev}:${stats.ino}`;
}

function isLost(path: string, identity: string | undefined, hasContent: boolean): boolean {
  try {
    const { dev, ino, size } = statSync(path, { bigint: true });
    return `${dev}:${ino}` !== identity || (hasContent && size === 0n);
  } catch (error) {
    // A process that may no longer look, having dropped its privileges say, still has the file.
    return ["ENOENT", "ENOTDIR"].includes((error as { code: string }).code);
  }
}
