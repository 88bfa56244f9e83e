import type { RangeResponse } from "../wire/responses.ts";

/** Costs, in the time that etcd takes to count one key. */
const COST_OF_RECORD = 40, COST_OF_REQUEST = 2000;

/** Decides when a skip-scan should give up, because its probes cost more than reading the whole range would. */
export class SkipScanBudget {
  #isOverCost = false;
  #samples = 0;
  #smallSamples = 0;
  #keysAtFirst: number | undefined;
  #cost = 0;
  #probes = 0;

  get isSpent(): boolean {
    return this.#isOverCost || (this.#smallSamples > 2 && this.#smallSamples * 2 > this.#samples);
  }

  /** Notes a probe whose window holds whole scopes. Those that cost less to read than a request are not worth one. */
  addSample(probe: RangeResponse): void {
    const keys = Number(probe.count);
    if (keys === 0) return;
    this.#samples++;
    if (keys * COST_OF_RECORD < COST_OF_REQUEST) this.#smallSamples++;
  }

  /** Counts one probe. Only one that reaches the end of the range tells how many keys have been skipped. */
  add(probe: RangeResponse, isWhole: boolean, recordsRead: number): void {
    const keys = Number(probe.count);
    if (this.#keysAtFirst !== undefined) this.#cost += keys + COST_OF_REQUEST + recordsRead * COST_OF_RECORD;
    if (!isWhole) return;
    this.#keysAtFirst ??= keys;
    this.#probes++;
    this.#isOverCost = this.#probes > 2 && (this.#keysAtFirst - keys) * COST_OF_RECORD < this.#cost;
  }
}
