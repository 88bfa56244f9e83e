import { resolve } from "node:path";
import type { DatabaseSync } from "node:sqlite";
import { checkDuration } from "../../../ordering/options.ts";
import type { Revision } from "../../../ordering/revision.ts";
import { closedError } from "../../../ordering/waits.ts";
import type { Backend, BackendEndpoint, BackupOptions } from "../../backend.ts";
import { InvalidError } from "../../errors.ts";
import { checkName } from "../../resource/text.ts";
import { EmbeddedEndpoint } from "../embedded/endpoint.ts";
import { checkHistoryOptions, HISTORY_OPTIONS } from "../history.ts";
import { backUp } from "./backup.ts";
import { IN_MEMORY, openDatabase, versionOf } from "./database.ts";
import { translateError } from "./errors.ts";
import { FileLog } from "./file_log.ts";
import { SqliteLog } from "./log.ts";
import type { SqliteOptions } from "./options.ts";

const DEFAULT_POLL_MS = 25;

/**
 * The backend behind `sqlite:PATH`: one file, which several processes on one machine may share.
 *
 * @example
 * ```ts
 * import { openStore } from "@ratchet/store";
 * import { SqliteBackend } from "@ratchet/store/sqlite";
 *
 * await using store = await openStore(new SqliteBackend(":memory:", { historyRevisions: 100_000 }));
 * await store.save("/planes/radius/local", {});
 * ```
 */
export class SqliteBackend implements Backend {
  /** Always `"sqlite"`. */
  readonly name = "sqlite";
  /** Always `true`. */
  readonly isLocal = true;
  /** The one endpoint. */
  readonly endpoints: readonly BackendEndpoint[];
  /** The driver's connection, for a `PRAGMA`, say. Leave no transaction open on it. */
  readonly client: DatabaseSync;
  readonly #file: string;
  readonly #log: SqliteLog;
  readonly #endpoint: EmbeddedEndpoint;
  #closed = false;

  /**
   * Opens the file, or creates it.
   * @throws {InvalidError} If it is not a Ratchet database, or comes from a newer release.
   */
  constructor(path: string, options: SqliteOptions = {}) {
    checkName("path", path);
    if (path === "") throw new InvalidError(`Give the database's path, as in "sqlite:ratchet.db"`);
    HISTORY_OPTIONS.and("coalesce", "pollMs").check(options);
    const { coalesce = true, pollMs = DEFAULT_POLL_MS } = options;
    const settings = { ...checkHistoryOptions(options), coalesce, pollMs: checkDuration("pollMs", pollMs) };

    // An absolute path cannot be taken for a "file:" URI with options in it.
    const file = this.#file = path === IN_MEMORY ? path : resolve(path);
    this.client = openDatabase(file);
    try {
      const version = versionOf(this.client);
      const log = this.#log = new (file === IN_MEMORY ? SqliteLog : FileLog)(this.client, file);
      this.#endpoint = new EmbeddedEndpoint(log, { ...settings, name: file, version, now: () => Date.now() });
    } catch (cause) {
      this.client.close();
      throw translateError(cause, file);
    }
    this.endpoints = [this.#endpoint];
  }

  /** Drops the history before a revision, by default the latest. It also happens by itself. */
  compact(revision?: Revision): void {
    this.#endpoint.compact(revision);
  }

  /** See `Store.backup`. */
  async backup(path: string, options: BackupOptions = {}): Promise<void> {
    if (this.#closed) throw closedError();
    if (this.#log instanceof FileLog) this.#log.checkFiles();
    await backUp(this.client, this.#file, path, options);
  }

  /** Closes the file. */
  close(): Promise<void> {
    this.#closed = true;
    this.#endpoint.close();
    return Promise.resolve();
  }
}
