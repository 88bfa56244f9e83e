const MAX_QUOTED_LENGTH = 300;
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

/** The message of whatever was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : quote(error);
}
