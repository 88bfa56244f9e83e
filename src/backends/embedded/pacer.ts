import { nextTurn, pollIfDue } from "../../../ordering/next_turn.ts";

const SLICE_MS = 5;

/**
 * Tells work that never leaves the microtask queue when to let the event loop run. A local read waits for nothing, so a
 * loop of awaited reads would otherwise hold up every timer, and with them the renewals of locks.
 */
export class Pacer {
  #sliceBegan = performance.now();
  /** A turn that was asked for as the slice began. While it is still to come, the event loop has not run since. */
  #turn: Promise<void> | undefined;

  /** Gives a turn to wait for, if the event loop has been held up for a whole slice. An occasional call never waits. */
  pause(): Promise<void> | undefined {
    const now = performance.now();
    // The clock goes back when a test installs or removes a fake one.
    if (Math.abs(now - this.#sliceBegan) < SLICE_MS) return undefined;
    if (this.#turn) return this.#turn.then(pollIfDue);
    this.#sliceBegan = now;
    this.#turn = nextTurn().then(() => {
      this.#turn = undefined;
      this.#sliceBegan = performance.now();
    });
    return undefined;
  }

  /** Runs `work` in a slice that has time left, however many callers are waiting for one. */
  async run<R>(work: () => R): Promise<R> {
    for (let turn = this.pause(); turn; turn = this.pause()) await turn;
    return work();
  }
}
