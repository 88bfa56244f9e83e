/** Numbers in JSON text that JavaScript would round: finding them, and reading and writing them with every digit. */

/**
 * What a number in JSON text is read as. `"double"` is always a `number`. `"bigint"` makes a `bigint` of an integer
 * past the safe range. `"literal"` does too, and makes a {@linkcode NumberLiteral} of whatever else would be rounded.
 */
export type NumberMode = "double" | "bigint" | "literal";

/** The key of the store option that chooses `"literal"`. It is for the command, and no part of the API. */
export const KEEP_LITERALS: unique symbol = Symbol("keep number literals");

const MAYBE_INEXACT = /[0-9.]{16}|[0-9][eE]/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?[0-9][0-9.eE+-]*/g;
const DECIMAL = /^[-+]?([0-9]*)\.?([0-9]*)(?:[eE]([-+]?[0-9]+))?$/;
const INTEGER = /^-?[0-9]+$/;
/** From here on, JavaScript writes a number with an exponent. */
const EXPONENT_FROM = 1e21;

// Node 20 cannot see or set a number's source text, so a number passes through `JSON` as a string. This random prefix,
// which no user's data can hold, tells it from other strings.
const MARK = crypto.randomUUID();
const MARKED = new RegExp(`"${MARK}([^"]+)"`, "g");

/** A JSON number that neither a `number` nor a `bigint` can hold, kept as it was written. */
export class NumberLiteral {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  toString(): string {
    return this.#text;
  }
}

/** Whether a decimal literal keeps its value when JavaScript reads it and writes it out again. */
export function isExactNumber(literal: string): boolean {
  const number = Number(literal);
  return Number.isFinite(number) && normalForm(literal) === normalForm(String(number));
}

/** Whether a literal is an integer, written with no fraction or exponent. */
export function isIntegerLiteral(literal: string): boolean {
  return INTEGER.test(literal);
}

/** The numbers in well-formed JSON text. It may give none if all are short and have no exponent. */
export function* numbersIn(json: string): Generator<{ literal: string; offset: number }> {
  if (!MAYBE_INEXACT.test(json)) return;
  for (const { 0: literal, index } of json.matchAll(STRING_OR_NUMBER)) {
    if (!literal.startsWith('"')) yield { literal, offset: index };
  }
}

/** The first number in well-formed JSON text that would be rounded, and its offset. */
export function findInexactNumber(
  json: string,
  mode: NumberMode = "double",
): { literal: string; offset: number } | undefined {
  for (const found of numbersIn(json)) {
    if (typeof parseNumber(found.literal, mode) === "number" && !isExactNumber(found.literal)) return found;
  }
  return undefined;
}

/** Reads one JSON number. */
export function parseNumber(literal: string, mode: NumberMode): number | bigint | NumberLiteral {
  const number = Number(literal);
  if (mode === "double") return number;
  if (isIntegerLiteral(literal)) return Number.isSafeInteger(number) ? number : BigInt(literal);
  if (isExactNumber(literal)) return number;
  if (mode === "literal") return new NumberLiteral(literal);
  // An integer all the same, such as 9007199254740993.0. One past a double's range could take any amount of memory.
  const [digits, power] = normalForm(literal).split("e");
  if (!Number.isFinite(number) || Number(power) < digits.length) return number;
  return BigInt(Math.sign(number)) * BigInt(digits.padEnd(Number(power), "0"));
}

/** An integer as it reads back where there are bigints: a `number` in the safe range, and a `bigint` past it. */
export function asRead(value: number | bigint): number | bigint {
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  const size = Math.abs(value);
  return size > Number.MAX_SAFE_INTEGER && size < EXPONENT_FROM ? BigInt(String(value)) : value;
}

/** A value in the form in which `===` compares it as JSON: a `bigint` becomes the `number` that has its digits, if any. */
export function comparable<T>(value: T): T | number {
  return typeof value === "bigint" && isExactNumber(String(value)) ? Number(value) : value;
}

/** Like `JSON.parse`, with the numbers read as `mode` says. */
export function parseExactJson(json: string, mode: NumberMode): unknown {
  const value = JSON.parse(json);
  if (mode === "double") return value;
  const kept: unknown[] = [];
  let marked = "", copied = 0;
  for (const { literal, offset } of numbersIn(json)) {
    const number = parseNumber(literal, mode);
    if (typeof number === "number") continue;
    marked += `${json.slice(copied, offset)}"${MARK}${kept.push(number) - 1}"`;
    copied = offset + literal.length;
  }
  return kept.length === 0 ? value : unmark(JSON.parse(marked + json.slice(copied)), kept);
}

/** Like `JSON.stringify`, but writes a `bigint` or a {@linkcode NumberLiteral} as a number. */
export function stringifyExactJson(value: unknown, indent?: number): string {
  function mark(this: Record<string, unknown>, name: string, converted: unknown): unknown {
    // A program may have given bigints a `toJSON`, which has run by now.
    const field = this[name];
    return typeof field === "bigint" || field instanceof NumberLiteral ? MARK + field : converted;
  }
  return JSON.stringify(value, mark, indent).replace(MARKED, "$1");
}

/** Replaces each marked string with its number. No recursion, since another program may have stored any depth. */
function unmark(value: unknown, kept: readonly unknown[]): unknown {
  const root = { value };
  const pending: Record<string, unknown>[] = [root];
  for (let parent; (parent = pending.pop());) {
    for (const [name, field] of Object.entries(parent)) {
      if (typeof field === "object" && field !== null) pending.push(field as Record<string, unknown>);
      else if (typeof field === "string" && field.startsWith(MARK)) {
        parent[name] = kept[Number(field.slice(MARK.length))];
      }
    }
  }
  return root.value;
}

/** The significant digits and the power of ten, so that `1.50e2` and `150` agree. */
function normalForm(literal: string): string {
  const [, whole = "", fraction = "", exponent = "0"] = DECIMAL.exec(literal) ?? [];
  const digits = whole + fraction;
  const first = digits.search(/[1-9]/);
  if (first < 0) return "0";
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  return `${digits.slice(first, end)}e${Number(exponent) + whole.length - first}`;
}
