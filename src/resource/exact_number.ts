const MAYBE_INEXACT = /[0-9.]{16}|[0-9][eE]/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?[0-9][0-9.eE+-]*/g;
const DECIMAL = /^[-+]?([0-9]*)\.?([0-9]*)(?:[eE]([-+]?[0-9]+))?$/;

/** Whether a decimal literal keeps its value when JavaScript reads it and writes it out again. */
export function isExactNumber(literal: string): boolean {
  const number = Number(literal);
  return Number.isFinite(number) && normalForm(literal) === normalForm(String(number));
}

/** The first number in well-formed JSON text that JavaScript would round, and its offset. */
export function findInexactNumber(json: string): { literal: string; offset: number } | undefined {
  if (!MAYBE_INEXACT.test(json)) return undefined;
  for (const { 0: literal, index } of json.matchAll(STRING_OR_NUMBER)) {
    if (!literal.startsWith('"') && !isExactNumber(literal)) return { literal, offset: index };
  }
  return undefined;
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
