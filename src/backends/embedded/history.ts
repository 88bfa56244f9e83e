import { Buffer } from "node:buffer";
import type { HistoryOptions } from "../history.ts";
import type { Head, HistorySize, Log, LoggedChange } from "./log.ts";

/** The fraction of the history that is compacted at a time, which keeps the cost per write low. */
const COMPACTION_STEP = 0.1;
/** Besides its value, a version takes up its key twice, in its row and in an index, and about this much more. */
export const KEY_COPIES = 2;
export const BYTES_PER_VERSION = 64;

/** Adds to `size` what a change leaves as history: the version that it ends, and the mark of a deletion. */
export function addToHistory(size: HistorySize, { key, before, after }: LoggedChange): void {
  if (!before) return;
  const versions = after ? 1 : 2;
  size.valueBytes += Buffer.byteLength(before.value);
  size.keyBytes += versions * (KEY_COPIES * Buffer.byteLength(key) + BYTES_PER_VERSION);
}

/** Compacts the log if its history has outgrown either limit. The changes after the revision `keepAfter` stay. */
export function trimHistory(log: Log, head: Head, limits: Required<HistoryOptions>, keepAfter: number): void {
  const { historyRevisions, historyBytes } = limits;
  const kept = () => head.revision - head.compacted;
  // The latest revision stays, however large, for watchers in other processes that have yet to see it.
  const highest = Math.min(keepAfter, head.revision - 1);
  if (kept() > historyRevisions * (1 + COMPACTION_STEP)) {
    compact(log, head, Math.min(highest, head.revision - historyRevisions));
  }
  while (head.valueBytes + head.keyBytes > historyBytes && head.compacted < highest) {
    compact(log, head, Math.min(highest, head.compacted + Math.ceil(kept() * COMPACTION_STEP)));
  }
}

/** Drops the history before a revision, or before the latest if that is lower. */
export function compact(log: Log, head: Head, revision: number): void {
  const target = Math.min(revision, head.revision);
  if (target <= head.compacted) return;
  const dropped = log.compact(target);
  head.valueBytes -= dropped.valueBytes;
  head.keyBytes -= dropped.keyBytes;
  head.compacted = target;
}
