import type { HistoryOptions } from "../history.ts";
import type { Head, Log } from "./log.ts";

/** The fraction of the history that is compacted at a time, which keeps the cost per write low. */
const COMPACTION_STEP = 0.1;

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
