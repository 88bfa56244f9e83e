import type { Revision } from "../../../ordering/revision.ts";
import type { Backend } from "../../backend.ts";

/**
 * A promise that a backend may decline to make. Only the assertions about that promise are dropped.
 *
 * - `"key-order"`: listings come in the order of the keys. Without it, the order need only be stable.
 * - `"atomic-delete-all"`: `deleteAll` takes one revision.
 * - `"remaining"`: a page tells how many entries follow it.
 * - `"append-order"`: appends that race between clients sort in the order in which they were applied.
 * - `"prompt-bookmarks"`: an idle watch hears within seconds that the store has moved on.
 * - `"watch-compaction"`: `compact` takes the history from watches too, and not only from listings.
 */
export type ConformanceException =
  | "key-order"
  | "atomic-delete-all"
  | "remaining"
  | "append-order"
  | "prompt-bookmarks"
  | "watch-compaction";

/** Options for {@linkcode conformanceCases}. */
export interface ConformanceOptions {
  /** Makes a new client of the same data, which the suite closes. Each case leaves a few entries behind. */
  open(): Backend | Promise<Backend>;
  /**
   * Drops the history before a revision, and returns once that shows.
   * @default {the cases about compaction are skipped}
   */
  compact?(revision: Revision): unknown;
  /**
   * Moves the clock that TTLs run on, for a backend whose clock can be moved.
   * @default {the suite waits}
   */
  advance?(seconds: number): unknown;
  /**
   * The promises that this backend does not make.
   * @default {[]}
   */
  exceptions?: readonly ConformanceException[];
  /**
   * How many writes in a row the longest case makes for a watch to catch up on.
   * @default {2500}
   */
  backlog?: number;
  /**
   * How long one call or one event may take.
   * @default {30000}
   */
  timeoutMs?: number;
}

/** One named behaviour, ready for any test runner. Run cases one at a time, since some compact the history. */
export interface ConformanceCase {
  /** Such as `"plain keys: watch: resumes from every cursor"`. */
  readonly name: string;
  /** Whether the case needs `compact`, or is only about a promise that the backend declines. */
  readonly skip: boolean;
  /** Rejects if the backend does not behave. */
  readonly run: () => Promise<void>;
}
