import { quote } from "../../../ordering/quote.ts";
import { LineError } from "../failure.ts";

/** One value of the input, and the line where it starts. */
export interface Document {
  readonly line: number;
  readonly value: unknown;
}

/** The error for a number that JavaScript would round. */
export function inexactNumberError(line: number, literal: string): LineError {
  const shown = quote(literal).slice(1, -1);
  return new LineError(line, `JavaScript would round the number ${shown}; put it in quotes to keep it as text`);
}
