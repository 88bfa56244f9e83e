import { quote } from "../../../ordering/quote.ts";
import { CompactedError, InvalidError } from "../../errors.ts";
import type { Head, Log } from "./log.ts";

/** How much of the past an embedded backend keeps, for watches, continue tokens and `at`. */
export interface HistoryOptions {
  /**
   * How many revisions stay readable.
   * @default {10000}
   */
  historyRevisions?: number;
  /**
   * About how many bytes of replaced and deleted values are kept. Past this, fewer revisions stay readable.
   * @default {67108864}
   */
  historyBytes?: number;
}

/** The fraction of the history that is compacted at a time, which keeps the cost per write low. */
const COMPACTION_STEP = 0.1;

/** Validates the options, and fills in the defaults. */
export function checkHistoryOptions(options: HistoryOptions): Required<HistoryOptions> {
  const { historyRevisions = 10_000, historyBytes = 64 * 1024 * 1024 } = options;
  for (const [name, value] of Object.entries({ historyRevisions, historyBytes })) {
    if (!Number.isSafeInteger(value) || value < 1) {
      throw new InvalidError(`${name} must be a whole number above 0, not ${quote(value)}`);
    }
  }
  return { historyRevisions, historyBytes };
}

/** Compacts the log if its history has outgrown either limit. */
export function trimHistory(log: Log, head: Head, { historyRevisions, historyBytes }: Required<HistoryOptions>): void {
  const kept = () => head.revision - head.compacted;
  if (kept() > historyRevisions * (1 + COMPACTION_STEP)) compact(log, head, head.revision - historyRevisions);
  // The latest revision stays, however large, for watchers in other processes that have yet to see it.
  while (head.historyBytes > historyBytes && kept() > 1) {
    compact(log, head, head.compacted + Math.ceil(kept() * COMPACTION_STEP));
  }
}

/** Drops the history before a revision, or before the latest if that is lower. */
export function compact(log: Log, head: Head, revision: number): void {
  const target = Math.min(revision, head.revision);
  if (target <= head.compacted) return;
  head.historyBytes -= log.compact(target);
  head.compacted = target;
}

/** Throws `CompactedError` if a revision can no longer be read. */
export function checkNotCompacted(head: Readonly<Head>, revision: number): void {
  if (revision >= head.compacted) return;
  throw new CompactedError(`Revision ${revision} has been compacted (the oldest is ${head.compacted}); list again`);
}
