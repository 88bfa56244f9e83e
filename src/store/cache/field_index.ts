import { comparable } from "../../resource/exact_number.ts";
import { compileField, type FilterValue, isFilterValue } from "../../resource/filter.ts";

const NONE: ReadonlySet<string> = new Set();

/** The keys of the entries that have each value in one field. */
export class FieldIndex {
  readonly #read: (data: unknown) => unknown;
  readonly #keysByValue = new Map<FilterValue, Set<string>>();

  constructor(field: string) {
    const read = compileField(field);
    this.#read = (data) => comparable(read(data));
  }

  keysWith(value: FilterValue): ReadonlySet<string> {
    return this.#keysByValue.get(comparable(value)) ?? NONE;
  }

  add(key: string, data: unknown): void {
    const value = this.#read(data);
    if (isFilterValue(value)) this.#keysByValue.set(value, (this.#keysByValue.get(value) ?? new Set()).add(key));
  }

  remove(key: string, data: unknown): void {
    const value = this.#read(data) as FilterValue;
    const keys = this.#keysByValue.get(value);
    if (keys?.delete(key) && keys.size === 0) this.#keysByValue.delete(value);
  }
}
