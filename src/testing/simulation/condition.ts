import { onAbort, throwIfAborted } from "../../../ordering/abort.ts";

/** A condition variable, on which calls and watches wait for a member's state to change. */
export class Condition {
  readonly #waiting = new Set<() => void>();

  /**
   * Waits until `holds` is true, testing it at each notification. Rejects with the signal's reason if that aborts
   * first.
   */
  async waitUntil(holds: () => boolean, signal: AbortSignal): Promise<void> {
    while (!signal.aborted && !holds()) {
      let wake!: () => void;
      const woken = new Promise<void>((resolve) => wake = resolve);
      const stopListening = onAbort(signal, wake);
      this.#waiting.add(wake);
      await woken;
      this.#waiting.delete(wake);
      stopListening();
    }
    throwIfAborted(signal);
  }

  /** Wakes every waiter to test its condition again. */
  notifyAll(): void {
    for (const wake of this.#waiting) wake();
  }
}
