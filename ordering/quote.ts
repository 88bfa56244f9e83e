import { StoreError } from "./errors.ts";
import { isError } from "./realms.ts";

const MAX_QUOTED_LENGTH = 300;
/** How many errors one message names. They may wrap each other in a circle. */
const MOST_CAUSES = 16;
// JSON leaves these alone, but terminals act on them.
const TERMINAL_CONTROLS = /[\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;

/** Shows a caller's value in a message: bounded in length, and with nothing that a terminal or a log would act on. */
export function quote(value: unknown): string {
  if (typeof value === "string") {
    const shown = value.length > MAX_QUOTED_LENGTH ? value.slice(0, MAX_QUOTED_LENGTH) + "…" : value;
    return JSON.stringify(shown).replace(
      TERMINAL_CONTROLS,
      (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`,
    );
  }
  if (typeof value === "function") return "a function";
  if (typeof value === "symbol") return "a symbol";
  if (typeof value === "bigint") return "a bigint";
  if (typeof value === "object" && value !== null) return Array.isArray(value) ? "an array" : "an object";
  return String(value);
}

/** The message of whatever was thrown, with those of the errors that it wraps, where it does not give them itself. */
export function messageOf(error: unknown): string {
  return describe(error, new Set());
}

function describe(error: unknown, seen: Set<unknown>): string {
  if (error instanceof StoreError) return error.message; // It names its cause already.
  const { message, name, code, cause, errors } = (error ?? {}) as Partial<AggregateError> & { code?: unknown };
  if (typeof message !== "string") return quote(error);

  seen.add(error);
  // A name with several addresses fails with one error for each, and no message of its own.
  const wrapped = Array.isArray(errors) ? [...errors, cause] : [cause];
  const reasons = new Set<string>();
  for (const inner of wrapped) {
    if (seen.has(inner) || seen.size >= MOST_CAUSES) continue;
    if (isError(inner)) reasons.add(describe(inner, seen));
    else if (typeof inner === "string" && !message.includes(inner)) reasons.add(quote(inner));
  }
  const untold = [...reasons].filter((reason) => !message.includes(reason)).join("; ");
  if (message && untold) return `${message}: ${untold}`;
  return message || untold || String(code ?? name ?? "an error");
}
