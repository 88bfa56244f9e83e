/** Counts by name. */
export type Tally = Record<string, number>;

export function count(tally: Tally, name: string, by = 1): void {
  tally[name] = (tally[name] ?? 0) + by;
}

export function sum(tally: Tally): number {
  return Object.values(tally).reduce((a, b) => a + b, 0);
}
