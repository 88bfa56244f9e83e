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

/** Compacting in steps of this share of the history keeps its cost per write low. */
const SLACK = 0.1;

export function checkHistoryOptions(options: HistoryOptions): Required<HistoryOptions> {
  const { historyRevisions = 10_000, historyBytes = 64 * 1024 * 1024 } = options;
  for (const [name, value] of Object.entries({ historyRevisions, historyBytes })) {
    if (!Number.isSafeInteger(value) || value < 1) {
      throw new InvalidError(`${name} must be a whole number above 0, not ${quote(value)}`);
    }
  }
  return { historyRevisions, historyBytes };
}

export function trimHistory(log: Log, head: Head, { historyRevisions, historyBytes }: Required<HistoryOptions>): void {
  const kept = () => head.revision - head.compacted;
  if (kept() > historyRevisions * (1 + SLACK)) compact(log, head, head.revision - historyRevisions);
  // The latest revision stays, however large, for watchers in other processes that have yet to see it.
  while (head.historyBytes > historyBytes && kept() > 1) compact(log, head, head.compacted + Math.ceil(kept() * SLACK));
}

export function compact(log: Log, head: Head, revision: number): void {
  const target = Math.min(revision, head.revision);
  if (target <= head.compacted) return;
  head.historyBytes -= log.forget(target);
  head.compacted = target;
}

export function checkNotCompacted(head: Readonly<Head>, revision: number): void {
  if (revision >= head.compacted) return;
  throw new CompactedError(`Revision ${revision} has been compacted (the oldest is ${head.compacted}); list again`);
}
