import { InvalidError } from "../../ordering/errors.ts";
import { quote } from "../../ordering/quote.ts";

/**
 * Checks that a value is an object with no field but those known. A misspelt field would otherwise be ignored, and so
 * widen a `deleteAll` or drop a precondition.
 */
export function checkFields(what: string, value: unknown, known: readonly string[]): void {
  if (!isObject(value)) throw new InvalidError(`The ${what} must be an object, not ${quote(value)}`);
  for (const field in value) {
    if (known.includes(field) || value[field] === undefined) continue;
    throw new InvalidError(`Unknown field ${quote(field)} in the ${what}; it takes ${known.join(", ")}`);
  }
}

/** Whether a value is an object, and neither null nor an array. */
export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
