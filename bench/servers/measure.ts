import process from "node:process";
import type { Store } from "../../mod.ts";

export type Work = () => Promise<unknown>;

export interface Timing {
  /** The median over the rounds. */
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
}

export interface Result {
  readonly work: string;
  readonly peer: string;
  readonly ours: Timing;
  readonly theirs: Timing;
  /** Our speed over the peer's: the median of the rounds' ratios. */
  readonly ratio: number;
}

export interface Race {
  readonly work: string;
  readonly peer: string;
  readonly ours: Work;
  readonly theirs: Work;
  readonly callers?: number;
  /** How many of our operations one call of `ours` stands for, where one is too quick to time. */
  readonly oursPerCall?: number;
  readonly theirsPerCall?: number;
}

const ROUNDS = 7;
const ROUND_MS = 600;

/** Runs the two sides in turn, round after round, so that a busy machine slows both alike. */
export async function race({ ours, theirs, callers = 1, oursPerCall = 1, theirsPerCall = 1, ...names }: Race) {
  const sides = [new Side(ours, oursPerCall), new Side(theirs, theirsPerCall)];
  for (let round = -1; round < ROUNDS; round++) {
    for (const side of round % 2 === 0 ? sides : [...sides].reverse()) await side.run(callers, round >= 0);
  }
  const ratio = percentile(sides[0].rates.map((rate, round) => rate / sides[1].rates[round]), 0.5);
  return { ...names, ours: sides[0].timing(), theirs: sides[1].timing(), ratio } satisfies Result;
}

/** The MiB that the process holds after a garbage collection. */
export function heldMemory(): number {
  (globalThis as unknown as { gc(): void }).gc();
  const { heapUsed, external } = process.memoryUsage();
  return (heapUsed + external) / 2 ** 20;
}

/** The same for a store that is doing nothing. Its last large reply lingers until other requests have followed it. */
export async function memoryAtRest(store: Pick<Store, "count">): Promise<number> {
  for (let i = 0; i < 5; i++) await store.count({ rootScope: "/planes/radius/empty" }).then(heldMemory);
  return heldMemory();
}

class Side {
  readonly rates: number[] = [];
  readonly #latencies: number[] = [];

  constructor(private readonly work: Work, private readonly perCall: number) {}

  async run(callers: number, counts: boolean): Promise<void> {
    const began = performance.now();
    let calls = 0;
    await Promise.all(Array.from({ length: callers }, async () => {
      for (let now = performance.now(); now - began < ROUND_MS; calls++) {
        const sent = now;
        await this.work();
        now = performance.now();
        if (counts) this.#latencies.push((now - sent) / this.perCall);
      }
    }));
    if (counts) this.rates.push(calls * this.perCall * 1000 / (performance.now() - began));
  }

  timing(): Timing {
    const latencies = this.#latencies;
    return {
      perSecond: percentile(this.rates, 0.5),
      p50Ms: percentile(latencies, 0.5),
      p99Ms: percentile(latencies, 0.99),
    };
  }
}

export function percentile(values: number[], share: number): number {
  return Float64Array.from(values).sort()[Math.min(values.length - 1, Math.floor(values.length * share))];
}

/** Stops a benchmark whose work has gone wrong. */
export function expect(found: number, wanted: number): void {
  if (found !== wanted) throw new Error(`Found ${found}, not ${wanted}`);
}
