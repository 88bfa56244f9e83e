import type { StoredRecord } from "../../backend.ts";
import { CorruptError } from "../../errors.ts";
import { stringifyExactJson } from "../../resource/exact_number.ts";
import { compileFilters, type DataTest, type Filter } from "../../resource/filter.ts";
import type { Selection } from "../../resource/selection.ts";
import type { CorruptionOptions } from "../api/call_options.ts";
import { checkCallbacks } from "../api/checks.ts";
import type { Entry } from "../api/entry.ts";
import { type Address, type Filtered, type Layout, tryDecode } from "../layout/layout.ts";

/** A query, compiled once: which keys it selects, and which of their values pass. */
export class View<T> {
  /** Absent when every value passes, so that values need not be fetched or decoded. */
  readonly test: DataTest | undefined;
  readonly filters: readonly Filter[];

  constructor(
    readonly layout: Layout<T, never>,
    readonly selection: Selection,
    filters: readonly Filter[] | undefined,
    readonly onCorrupt: CorruptionOptions["onCorrupt"],
  ) {
    checkCallbacks({ onCorrupt });
    this.test = compileFilters(filters, layout.numbers);
    this.filters = filters?.map(({ field, value }) => ({ field, value })) ?? [];
  }

  static of<T, Q extends Filtered>(layout: Layout<T, Q>, query: Q, { onCorrupt }: CorruptionOptions): View<T> {
    return new View(layout, layout.select(query), query.filters, onCorrupt);
  }

  /** All that lies beneath an entry, whatever its type. */
  static beneath<T>(layout: Layout<T, never>, address: Address): View<T> {
    return new View(layout, layout.subtreeOf(address).selection, undefined, undefined);
  }

  /** A text that is equal for queries that mean the same. */
  get signature(): string {
    return this.selection.signature + this.filters.map((filter) => stringifyExactJson(filter)).sort().join();
  }

  /** The entry of a selected record, if it passes. */
  entryIfMatching(record: StoredRecord): Entry<T> | undefined {
    const entry = tryDecode(this.layout, record);
    if (entry instanceof CorruptError) return this.report(entry);
    return this.passes(entry) ? entry : undefined;
  }

  /** Whether a record would pass, reporting nothing: a corrupt value is left for the page that it falls in. */
  mayMatch(record: StoredRecord): boolean {
    if (!this.test) return true;
    const entry = tryDecode(this.layout, record);
    return entry instanceof CorruptError || this.passes(entry);
  }

  passes(entry: Entry<T>): boolean {
    return !this.test || this.test(entry.data);
  }

  /** Passes a corrupt value to `onCorrupt`, or throws if there is none. */
  report(error: CorruptError): undefined {
    if (!this.onCorrupt) throw error;
    this.onCorrupt(error);
  }
}
