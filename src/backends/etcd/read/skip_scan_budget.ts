import type { RangeResponse } from "../wire/responses.ts";

/** Costs, in the time that etcd takes to count one key. */
const COST_OF_RECORD = 40, COST_OF_REQUEST = 2000;

/** Weighs what skipping has cost against what it has saved. Only a look at the whole rest tells how much was skipped. */
export class Tally {
  isLosing = false;
  #keysAtFirst: number | undefined;
  #cost = 0;
  #looks = 0;

  add(probe: RangeResponse, isWhole: boolean, recordsRead: number): void {
    const keys = Number(probe.count);
    if (this.#keysAtFirst !== undefined) this.#cost += keys + COST_OF_REQUEST + recordsRead * COST_OF_RECORD;
    if (!isWhole) return;
    this.#keysAtFirst ??= keys;
    this.isLosing = ++this.#looks > 2 && (this.#keysAtFirst - keys) * COST_OF_RECORD < this.#cost;
  }
}
