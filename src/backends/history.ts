import { OptionNames } from "../../ordering/option_names.ts";
import { quote } from "../../ordering/quote.ts";
import { CompactedError, InvalidError } from "../errors.ts";

/** How much of the past a backend keeps, for watches, continue tokens and `at`, if it trims its own history. */
export interface HistoryOptions {
  /**
   * How many revisions stay readable.
   * @default {10000}
   */
  historyRevisions?: number;
  /**
   * About how many bytes of replaced and deleted entries are kept. Past this, fewer revisions stay readable.
   * @default {67108864}
   */
  historyBytes?: number;
}

/** The fields of {@linkcode HistoryOptions}. */
export const HISTORY_OPTIONS: OptionNames = new OptionNames(["historyRevisions", "historyBytes"]);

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

/** Throws `CompactedError` if a revision can no longer be read. */
export function checkNotCompacted(head: { readonly compacted: number }, revision: number): void {
  if (revision >= head.compacted) return;
  throw new CompactedError(`Revision ${revision} has been compacted (the oldest is ${head.compacted}); list again`);
}
