import { onAbort, throwIfAborted } from "../../../ordering/abort.ts";

/** Holds calls and streams back until a member's state lets them go on. */
export class Gate {
  readonly #waiting = new Set<() => void>();

  /** Rejects with the signal's reason if that comes first. */
  async until(isOpen: () => boolean, signal: AbortSignal): Promise<void> {
    while (!signal.aborted && !isOpen()) {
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

  recheck(): void {
    for (const wake of this.#waiting) wake();
  }
}
