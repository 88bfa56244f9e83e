import { InvalidError, TooLargeError } from "../errors.ts";
import { quote } from "../../ordering/quote.ts";
import { isObject } from "./fields.ts";

const MAX_DEPTH = 200;

/**
 * Copies a value, refusing whatever JSON would silently change. A property that is `undefined` is left out, as an
 * optional field that is not set. The copy stops once it is sure to be over `maxBytes`, however the value repeats itself.
 */
export function copyJson<T>(value: T, maxBytes: number): T {
  const walk: Walk = { room: maxBytes, maxBytes };
  try {
    return copy(value, 1, walk) as T;
  } catch (error) {
    throw error instanceof Refusal ? explain(error) : error;
  }
}

export function tooLarge(maxBytes: number): TooLargeError {
  return new TooLargeError(`The value is larger than the limit of ${maxBytes} bytes; maxValueBytes raises it`);
}

interface Walk {
  room: number;
  readonly maxBytes: number;
}

/** Gathers its path on the way up, so that a good value pays nothing for it. */
class Refusal {
  readonly steps: { holder: object; name: string | number }[] = [];
  constructor(readonly problem: string) {}
}

function copy(value: unknown, depth: number, walk: Walk): unknown {
  if ((walk.room -= typeof value === "string" ? value.length + 1 : 1) < 0) throw tooLarge(walk.maxBytes);
  if (typeof value === "string" || typeof value === "boolean" || value === null) return value;
  if (typeof value === "number" && Number.isFinite(value)) return value + 0; // JSON has no -0
  if (typeof value !== "object") throw new Refusal(`is ${quote(value)}, which JSON cannot hold`);
  if (depth > MAX_DEPTH) throw new Refusal(`is nested more than ${MAX_DEPTH} levels deep`);

  let name: string | number = 0;
  if (!Array.isArray(value) && !isPlain(value)) {
    throw new Refusal(`is a ${value.constructor?.name ?? "special object"}, which JSON would change`);
  }
  try {
    if (Array.isArray(value)) {
      const items = [];
      for (name = 0; name < value.length; name++) items.push(copy(value[name], depth + 1, walk));
      return items;
    }
    const fields: Record<string, unknown> = {};
    for (name of Object.keys(value)) {
      const field = (value as Record<string, unknown>)[name];
      if (field === undefined) continue;
      walk.room -= name.length;
      if (name === "__proto__") defineField(fields, name, copy(field, depth + 1, walk));
      else fields[name] = copy(field, depth + 1, walk);
    }
    return fields;
  } catch (error) {
    if (error instanceof Refusal) error.steps.unshift({ holder: value, name });
    throw error;
  }
}

/** Looks at the shape of the prototype chain, so that objects from another realm pass. */
function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

function defineField(target: object, name: string, value: unknown): void {
  Object.defineProperty(target, name, { value, enumerable: true, writable: true, configurable: true });
}

function explain({ problem, steps }: Refusal): InvalidError {
  const holders = steps.map((step) => step.holder);
  const repeat = holders.findIndex((holder, i) => holders.indexOf(holder) < i);
  const path = (repeat < 0 ? steps : steps.slice(0, repeat)).map(({ name }) =>
    typeof name === "string" && /^[\w$-]{1,60}$/.test(name) ? `.${name}` : `[${quote(name)}]`
  );
  return new InvalidError(`data${path.join("")} ${repeat < 0 ? problem : "is a cycle, which JSON cannot hold"}`);
}

/** Whether two JSON values mean the same. The order of properties does not count, since servers change it. */
export function sameJson(a: unknown, b: unknown): boolean {
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((item, i) => sameJson(item, b[i]));
  if (!isObject(a) || !isObject(b)) return a === b;
  const names = Object.keys(a);
  return names.length === Object.keys(b).length &&
    names.every((name) => Object.hasOwn(b, name) && sameJson(a[name], b[name]));
}
