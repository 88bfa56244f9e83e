import type { HistoryOptions } from "../history.ts";

/** Options for the memory backend. */
export interface MemoryOptions extends HistoryOptions {
  /**
   * The clock that TTLs run on, in milliseconds.
   * @default {Date.now}
   */
  now?: () => number;
}
