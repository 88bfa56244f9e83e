import type { HistoryOptions } from "../history.ts";

/** Options for the SQLite backend. */
export interface SqliteOptions extends HistoryOptions {
  /**
   * Writes that are waiting at the same moment share one commit.
   * @default {true}
   */
  coalesce?: boolean;
  /**
   * How often a watch looks for other processes' writes, and for expiries.
   * @default {25}
   */
  pollMs?: number;
}
