import type { DatabaseSync } from "node:sqlite";
import { quote } from "../../../ordering/quote.ts";
import { CorruptError, OutcomeUnknownError } from "../../errors.ts";
import type { Head, Lookup } from "../embedded/log.ts";
import { hasWalResetBug, LockedCheckpoints } from "./checkpoints.ts";
import { closeKeepingLog, onExit } from "./closing.ts";
import { versionOf } from "./database.ts";
import { SqliteLog } from "./log.ts";
import { OpenFiles } from "./open_files.ts";

/** How often reads look at the paths. A look costs about as much as a get, and a read can lose nothing. */
const READ_CHECK_MS = 25;

/** A SQLite log that fails for good once its file is deleted, moved or replaced. */
export class FileLog extends SqliteLog {
  readonly #database: DatabaseSync;
  readonly #path: string;
  readonly #files: OpenFiles;
  readonly #checkpoints: LockedCheckpoints | undefined;
  readonly #cancelExitHook: () => void;
  /** The newest revision that this connection has seen. */
  #revision: number;
  #checkedAt = 0;
  #isClosed = false;
  #loss: string | undefined;

  constructor(database: DatabaseSync, path: string) {
    super(database, path);
    this.#database = database;
    this.#path = path;
    this.#revision = super.read((head) => head.revision);
    this.#files = new OpenFiles(database, path);
    if (hasWalResetBug(versionOf(database))) this.#checkpoints = new LockedCheckpoints(database, path);
    this.#cancelExitHook = onExit(() => {
      if (this.#files.hasNewerLog) this.close();
    });
  }

  /** Throws unless every file is still at its path. */
  checkFiles(): void {
    if (this.#findLoss()) throw new CorruptError(`${this.#loss}. Put the right file there, and open the store again`);
  }

  override lookUp(key: string, now: number): Lookup | undefined {
    this.#checkFilesIfDue();
    const lookup = super.lookUp(key, now);
    if (lookup) this.#revision = lookup.revision;
    return lookup;
  }

  override read<R>(work: (head: Head) => R): R {
    this.#checkFilesIfDue();
    return super.read((head) => {
      this.#revision = head.revision;
      return work(head);
    });
  }

  override write<R>(work: (head: Head) => R): R {
    this.checkFiles();
    const [result, head] = super.write((head) => [work(head), head] as const);
    this.#revision = head.revision;
    if (this.#findLoss()) throw new OutcomeUnknownError(`${this.#loss}, so the write may be only in the old file`);
    this.#checkpoints?.afterCommit(this.#files.logBytes);
    return result;
  }

  override close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#cancelExitHook();
    try {
      this.#findLoss();
    } finally {
      if (this.#files.hasNewerLog) closeKeepingLog(this.#database, this.#path);
      else super.close();
    }
  }

  #checkFilesIfDue(): void {
    if (this.#loss || Math.abs(performance.now() - this.#checkedAt) >= READ_CHECK_MS) this.checkFiles();
  }

  #findLoss(): string | undefined {
    if (this.#loss) return this.#loss;
    this.#checkedAt = performance.now();
    const lost = this.#files.lost;
    if (lost === undefined) return undefined;
    if (this.#files.lostLog === undefined) this.#emptyLog();
    return this.#loss = `${quote(lost)} was deleted, moved or replaced while the database was open`;
  }

  /**
   * Moves the write-ahead log into the old file. Left at the path, its writes would be missing from that file, and be
   * replayed into the next one there. If someone else has written since, the log may be the next file's already.
   */
  #emptyLog(): void {
    try {
      if (super.read((head) => head.revision) === this.#revision) {
        this.#database.exec("PRAGMA wal_checkpoint(TRUNCATE)");
      }
    } catch { /* The loss is what the caller needs to hear of. */ }
  }
}
