import { onAbort } from "../ordering/abort.ts";

/** Timers overflow past this, and fire at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** A source of time. A store's is the real one, except on a simulated cluster, where a test can also move it on. */
export interface Clock {
  /** Milliseconds since some moment. It never goes back. */
  now(): number;
  /** Calls `callback` once `ms` have passed, unless the result is called first. */
  setTimer(ms: number, callback: () => void): () => void;
}

export const REAL_CLOCK: Clock = {
  now: () => performance.now(),
  setTimer(ms, callback) {
    let timer: ReturnType<typeof setTimeout>;
    const start = (leftMs: number) => {
      const isLast = leftMs <= LONGEST_TIMER_MS;
      timer = setTimeout(
        isLast ? callback : () => start(leftMs - LONGEST_TIMER_MS),
        Math.min(leftMs, LONGEST_TIMER_MS),
      );
    };
    start(ms);
    return () => clearTimeout(timer);
  },
};

/** Waits on a clock, or until the signal aborts. */
export function sleep(clock: Clock, ms: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = () => (cancel(), stopListening(), resolve());
    const cancel = clock.setTimer(ms, wake), stopListening = onAbort(signal, wake);
  });
}
