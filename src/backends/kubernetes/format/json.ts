import { randomUUID } from "node:crypto";
import { isExactNumber } from "../../../resource/exact_number.ts";
import { isObject } from "../../../resource/fields.ts";

// The server keeps 64-bit integers, which JavaScript would round. In memory they are strings with this random prefix,
// which no user's data can hold.
const MARK = randomUUID();
const MARKED = new RegExp(`"${MARK}(-?[0-9]+)"`, "g");
const LONG_INTEGER = /[:,[]\s*-?[0-9]{16}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?[0-9][0-9.eE+-]*/g;

/** Like `JSON.parse`, but an integer that would be rounded becomes a marked string. */
export function parseJson(text: string): unknown {
  const value = JSON.parse(text);
  if (!LONG_INTEGER.test(text)) return value;
  const mark = (token: string) => /^-?[0-9]{16,}$/.test(token) && !isExactNumber(token) ? `"${MARK}${token}"` : token;
  return JSON.parse(text.replace(STRING_OR_NUMBER, mark));
}

/** Like `JSON.stringify`, but writes the marked strings of {@linkcode parseJson} as integers again. */
export function stringifyJson(value: unknown): string {
  return unmark(JSON.stringify(value));
}

/** JSON with sorted properties, for hashing, since the server reorders them. */
export function canonicalJson(value: unknown): string {
  return unmark(sorted(value));
}

function sorted(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(sorted)}]`;
  if (!isObject(value)) return JSON.stringify(value ?? null);
  return `{${Object.keys(value).sort().map((name) => `${JSON.stringify(name)}:${sorted(value[name])}`)}}`;
}

function unmark(json: string): string {
  return json.includes(MARK) ? json.replace(MARKED, "$1") : json;
}
