import { nextTurn, pollIfDue } from "../../../ordering/next_turn.ts";

/** How long the paced work of one turn may take. */
const SLICE_MS = 10;

/**
 * Spreads work over turns of the event loop. Promises that are already settled let no timer run, so thousands of watches
 * with events to deliver would otherwise keep a lock from being renewed.
 */
export class Pacer {
  /** When this turn's slice is over. Absent while there has been no paced work in this turn. */
  #sliceEndsAt: number | undefined;
  #waiting: (() => void)[] = [];

  /** Whether work is waiting for a later turn. */
  get isBusy(): boolean {
    return this.#waiting.length > 0;
  }

  /** Call this before each small step. It gives a promise only if the step has to wait. */
  pace(): Promise<void> | undefined {
    return this.#hasTime() ? undefined : this.queue();
  }

  /** Waits behind the work that is waiting. There must be some, or no time left in this turn. */
  queue(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #hasTime(): boolean {
    const now = performance.now();
    if (this.#sliceEndsAt !== undefined) return now < this.#sliceEndsAt;
    this.#sliceEndsAt = now + SLICE_MS;
    nextTurn().then(() => this.#resume());
    return true;
  }

  async #resume(): Promise<void> {
    if (this.isBusy) await pollIfDue();
    this.#sliceEndsAt = undefined;
    let resumed = 0;
    while (resumed < this.#waiting.length && this.#hasTime()) {
      this.#waiting[resumed]();
      resumed++;
      // The step runs now, so that its time counts before the next is let go.
      await undefined;
    }
    this.#waiting = this.#waiting.slice(resumed);
  }
}
