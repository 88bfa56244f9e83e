import { InvalidError, TooLargeError } from "../errors.ts";
import { quote } from "../../ordering/quote.ts";
import { asRead, comparable, NumberLiteral, type NumberMode } from "./exact_number.ts";
import { isObject } from "./fields.ts";

const MAX_DEPTH = 200;

/**
 * Copies a value, refusing whatever JSON would silently change. A property that is `undefined` is left out, as an
 * optional field that is not set. The copy stops once it is sure to be over `maxBytes`, however the value repeats itself.
 * Its numbers are as a read in the same `numbers` mode gives them.
 */
export function copyJson<T>(value: T, maxBytes: number, numbers: NumberMode = "double"): T {
  const budget: Allowance = { remaining: maxBytes, maxBytes, numbers };
  try {
    return copy(value, 1, budget) as T;
  } catch (error) {
    throw error instanceof BadValue ? toInvalidError(error) : error;
  }
}

/** The error for a value that is over the size limit. */
export function tooLarge(maxBytes: number): TooLargeError {
  return new TooLargeError(`The value is larger than the limit of ${maxBytes} bytes; maxValueBytes raises it`);
}

/** What a copy may take: how many more bytes, and which numbers. */
interface Allowance {
  remaining: number;
  readonly maxBytes: number;
  readonly numbers: NumberMode;
}

/**
 * Thrown inside a copy for a value that JSON cannot hold. Its path is collected as the stack unwinds, so that a valid
 * value pays nothing for it.
 */
class BadValue {
  readonly steps: { parent: object; name: string | number }[] = [];
  constructor(readonly problem: string) {}
}

function copy(value: unknown, depth: number, budget: Allowance): unknown {
  if ((budget.remaining -= typeof value === "string" ? value.length + 1 : 1) < 0) throw tooLarge(budget.maxBytes);
  if (typeof value === "string" || typeof value === "boolean" || value === null) return value;
  if (typeof value === "number" && Number.isFinite(value)) {
    return budget.numbers === "double" ? value + 0 : asRead(value + 0); // JSON has no -0
  }
  if (typeof value === "bigint") return copyBigint(value, budget);
  if (typeof value !== "object") throw new BadValue(`is ${quote(value)}, which JSON cannot hold`);
  if (budget.numbers === "literal" && value instanceof NumberLiteral) return value;
  if (depth > MAX_DEPTH) throw new BadValue(`is nested more than ${MAX_DEPTH} levels deep`);

  let name: string | number = 0;
  if (!Array.isArray(value) && !isPlain(value)) {
    throw new BadValue(`is a ${value.constructor?.name ?? "special object"}, which JSON would change`);
  }
  try {
    if (Array.isArray(value)) {
      const items = [];
      for (name = 0; name < value.length; name++) items.push(copy(value[name], depth + 1, budget));
      return items;
    }
    const fields: Record<string, unknown> = {};
    for (name of Object.keys(value)) {
      const field = (value as Record<string, unknown>)[name];
      if (field === undefined) continue;
      budget.remaining -= name.length;
      if (name === "__proto__") defineField(fields, name, copy(field, depth + 1, budget));
      else fields[name] = copy(field, depth + 1, budget);
    }
    return fields;
  } catch (error) {
    if (error instanceof BadValue) error.steps.unshift({ parent: value, name });
    throw error;
  }
}

function copyBigint(value: bigint, budget: Allowance): number | bigint {
  if (budget.numbers === "double") throw new BadValue("is a bigint, which needs the store option bigint: true");
  // Hexadecimal is never longer than decimal, and is quick at any size.
  if ((budget.remaining -= value.toString(16).length - 1) < 0) throw tooLarge(budget.maxBytes);
  return asRead(value);
}

/** Whether a JSON value is an object, and not a number that is kept as one. */
export function isJsonObject(value: unknown): value is Record<string, unknown> {
  return isObject(value) && !(value instanceof NumberLiteral);
}

/**
 * Whether an object is a plain one. It goes by the length of the prototype chain, so that those of another realm pass.
 */
function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Sets an own property. Assigning to `__proto__` would change the prototype instead. */
function defineField(target: object, name: string, value: unknown): void {
  Object.defineProperty(target, name, { value, enumerable: true, writable: true, configurable: true });
}

function toInvalidError({ problem, steps }: BadValue): InvalidError {
  const parents = steps.map((step) => step.parent);
  const repeat = parents.findIndex((parent, i) => parents.indexOf(parent) < i);
  const path = describePath((repeat < 0 ? steps : steps.slice(0, repeat)).map(({ name }) => name));
  return new InvalidError(`${path} ${repeat < 0 ? problem : "is a cycle, which JSON cannot hold"}`);
}

/** Names a field for a message, as in `data.ports[0].name`. */
export function describePath(path: readonly (string | number)[]): string {
  const steps = path.map((name) =>
    typeof name === "string" && /^[\w$-]{1,60}$/.test(name) ? `.${name}` : `[${quote(name)}]`
  );
  return `data${steps.join("")}`;
}

/** Whether two JSON values mean the same. The order of properties does not count, since servers change it. */
export function sameJson(a: unknown, b: unknown): boolean {
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((item, i) => sameJson(item, b[i]));
  if (a instanceof NumberLiteral) return b instanceof NumberLiteral && String(a) === String(b);
  if (!isObject(a) || !isJsonObject(b)) return comparable(a) === comparable(b);
  const names = Object.keys(a);
  return names.length === Object.keys(b).length &&
    names.every((name) => Object.hasOwn(b, name) && sameJson(a[name], b[name]));
}
