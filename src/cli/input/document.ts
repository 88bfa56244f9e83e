/** One value of the input, and the line where it starts. */
export interface Document {
  readonly line: number;
  readonly value: unknown;
}
