import { type Clock, REAL_CLOCK } from "../../clock.ts";

interface Timer {
  readonly due: number;
  readonly fire: () => void;
  cancelReal: () => void;
}

/** Real time, plus whatever the test has skipped. Code that waits on it thus works with or without the test's help. */
export class SimulatedClock implements Clock {
  skippedMs = 0;
  /** Whether anything, such as a controller, has asked for it. */
  isInUse = false;
  readonly #timers = new Set<Timer>();

  now(): number {
    return performance.now() + this.skippedMs;
  }

  setTimer(ms: number, callback: () => void): () => void {
    const cancel = () => (this.#timers.delete(timer), timer.cancelReal());
    const fire = () => (cancel(), callback());
    const timer: Timer = { due: this.now() + ms, fire, cancelReal: REAL_CLOCK.setTimer(ms, fire) };
    this.#timers.add(timer);
    return cancel;
  }

  /** Fires the timers that the skipped time has made due, in order, and brings the others forward. */
  catchUp(): void {
    for (const timer of [...this.#timers].sort((a, b) => a.due - b.due)) {
      if (!this.#timers.has(timer)) continue;
      const leftMs = timer.due - this.now();
      timer.cancelReal();
      if (leftMs <= 0) timer.fire();
      else timer.cancelReal = REAL_CLOCK.setTimer(leftMs, timer.fire);
    }
  }
}
