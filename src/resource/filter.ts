import { InvalidError } from "../../ordering/errors.ts";
import { quote } from "../../ordering/quote.ts";
import { comparable, type NumberMode } from "./exact_number.ts";
import { checkFields, isObject } from "./fields.ts";
import { checkName } from "./text.ts";

/** What a {@linkcode Filter} can compare with. A `bigint` needs the store option `bigint: true`. */
export type FilterValue = string | number | bigint | boolean | null;

/** Exact equality on one field of the data. A path that is missing, or crosses a non-object, does not match. */
export interface Filter {
  /** Own properties, joined by dots, such as `properties.application`. */
  field: string;
  /** The value, in type and case too. */
  value: FilterValue;
}

/** A predicate on an entry's data. */
export type DataTest = (data: unknown) => boolean;

/** Compiles filters into one predicate. With no filters it returns `undefined`, so that callers can skip decoding. */
export function compileFilters(
  filters: readonly Filter[] | undefined,
  numbers: NumberMode = "double",
): DataTest | undefined {
  if (filters === undefined) return undefined;
  if (!Array.isArray(filters)) throw new InvalidError(`filters must be an array, not ${quote(filters)}`);
  const tests = Array.from(filters, (filter) => compileFilter(filter, numbers));
  return tests.length <= 1 ? tests[0] : (data) => tests.every((test) => test(data));
}

function compileFilter(filter: Filter, numbers: NumberMode): DataTest {
  checkFields("filter", filter, ["field", "value"]);
  const { field, value } = filter;
  const read = compileField(field);
  if (!isFilterValue(value)) {
    throw new InvalidError(
      `The filter on ${quote(field)} needs a string, a finite number, a boolean or null, not ${quote(value)}`,
    );
  }
  if (numbers !== "double") {
    const wanted = comparable(value);
    return (data) => comparable(read(data)) === wanted;
  }
  if (typeof value === "bigint") {
    throw new InvalidError(`The filter on ${quote(field)} has a bigint, which needs the store option bigint: true`);
  }
  return (data) => read(data) === value;
}

/** Compiles a dotted path into a function that reads that field, or returns `undefined` if it is missing. */
export function compileField(field: string): (data: unknown) => unknown {
  checkName("field", field);
  const path = field.split(".");
  if (path.includes("")) throw new InvalidError(`The field ${quote(field)} has an empty part`);
  return (data) => {
    for (let i = 0; i < path.length; i++) {
      if (!isObject(data) || !Object.hasOwn(data, path[i])) return undefined;
      data = data[path[i]];
    }
    return data;
  };
}

/** Whether a filter can compare with this value. */
export function isFilterValue(value: unknown): value is FilterValue {
  return value === null || typeof value === "string" || typeof value === "boolean" || typeof value === "bigint" ||
    Number.isFinite(value);
}
