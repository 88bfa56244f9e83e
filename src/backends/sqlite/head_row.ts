import type { DatabaseSync, StatementSync } from "node:sqlite";
import { BYTES_PER_VERSION, KEY_COPIES } from "../embedded/history.ts";
import type { Head } from "../embedded/log.ts";
import { NEVER } from "./schema.ts";

/** What some rows of `versions` add to `Head.keyBytes`. */
export const KEY_BYTES = `total(${KEY_COPIES} * octet_length(key) + ${BYTES_PER_VERSION})`;
const FIRST_COLUMNS = "revision, compacted, history_bytes AS valueBytes";

/** The head as it is stored. Earlier releases raise `revision` and `compacted`, and leave the later columns behind. */
export interface StoredHead extends Head {
  /** The `revision` for which `keyBytes` and `writtenAt` were recorded. */
  readonly notedRevision: number;
  /** The `compacted` for which `keyBytes` was recorded. */
  readonly notedCompacted: number;
}

/** Prepares a read of the head that also works before the file has been migrated, and is of no use for a write. */
export function prepareFirstHead(database: DatabaseSync): StatementSync {
  return database.prepare(`SELECT ${FIRST_COLUMNS}, 0 AS keyBytes FROM head`);
}

/** The one row of the table `head`, in a file that has been migrated. */
export class HeadRow {
  readonly #select: StatementSync;
  readonly #update: StatementSync;
  readonly #keyBytesAfter: StatementSync;

  constructor(database: DatabaseSync) {
    this.#select = database.prepare(`SELECT ${FIRST_COLUMNS}, history_key_bytes AS keyBytes, written_at AS writtenAt,
      noted_revision AS notedRevision, noted_compacted AS notedCompacted FROM head`);
    this.#update = database.prepare(`UPDATE head SET revision = ?, compacted = ?, history_bytes = ?,
      history_key_bytes = ?, written_at = ?, noted_revision = ?, noted_compacted = ?`);
    this.#keyBytesAfter = database.prepare(
      `SELECT ${KEY_BYTES} AS bytes FROM versions WHERE ended < ${NEVER} AND ended > ?`,
    );
  }

  read(): StoredHead {
    return this.#select.get() as unknown as StoredHead;
  }

  /** A copy for a write to change, which also counts what earlier releases have written and compacted. */
  copyOf(stored: StoredHead): Head {
    const head = { ...stored };
    if (stored.notedCompacted !== stored.compacted) head.keyBytes = this.#countKeyBytes(0);
    else if (stored.notedRevision !== stored.revision) head.keyBytes += this.#countKeyBytes(stored.notedRevision);
    return head;
  }

  /** Stores the head, unless nothing but time has moved on: a transaction that changes nothing costs no sync to disk. */
  save(head: Head, stored: StoredHead): void {
    const { revision, compacted, valueBytes, keyBytes, writtenAt = 0 } = head;
    const isNoted = revision === stored.notedRevision && compacted === stored.notedCompacted;
    if (isNoted && writtenAt >= stored.writtenAt!) return;
    this.#update.run(revision, compacted, valueBytes, keyBytes, writtenAt, revision, compacted);
  }

  #countKeyBytes(endedAfter: number): number {
    return this.#keyBytesAfter.get(endedAfter)!.bytes as number;
  }
}
