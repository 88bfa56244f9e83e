import { printable } from "./terminal.ts";

/** Lines up rows in columns. A long listing is laid out a batch at a time, and its columns only ever widen. */
export class Table {
  readonly #widths: number[] = [];
  #header: string[] | undefined;

  constructor(header?: string[]) {
    this.#header = header;
  }

  /** Formats a batch of rows. The first batch starts with the header. */
  lines(rows: readonly (readonly string[])[]): string[] {
    const cells = (this.#header ? [this.#header, ...rows] : rows).map((row) => row.map(printable));
    this.#header = undefined;
    for (const row of cells) row.forEach((cell, i) => this.#widths[i] = Math.max(this.#widths[i] ?? 0, cell.length));
    return cells.map((row) => row.map((cell, i) => cell.padEnd(this.#widths[i])).join("  ").trimEnd());
  }
}
