import { onAbort } from "./abort.ts";
import { ClosedError } from "./errors.ts";

export const TIMED_OUT: unique symbol = Symbol("timed out");

const FIRST_BACKOFF_MS = 20;
const LONGEST_BACKOFF_MS = 500;

/** Doubles with each round, from 0. The jitter keeps callers that failed together from retrying together. */
export function backoffMs(round: number, firstMs = FIRST_BACKOFF_MS, longestMs = LONGEST_BACKOFF_MS): number {
  return Math.min(firstMs * 2 ** round, longestMs) * (0.5 + Math.random() / 2);
}

/** Everything that its owner is waiting for. Each wait ends by its time limit, by its signal, or on `close`. */
export class Waits {
  readonly #interrupts = new Set<(reason: unknown) => void>();
  #closed = false;

  /** Settles as `work` does, or gives `TIMED_OUT` after `ms`. */
  for<T>(work: PromiseLike<T> | undefined, ms: number, signal?: AbortSignal): Promise<T | typeof TIMED_OUT> {
    return new Promise((resolve, reject) => {
      const release = () => {
        clearTimeout(timer);
        stopListening?.();
        this.#interrupts.delete(interrupt);
      };
      const finish = (value: T | typeof TIMED_OUT) => (release(), resolve(value));
      const interrupt = (reason: unknown) => (release(), reject(reason));
      const timer = setTimeout(finish, Math.max(0, Math.ceil(ms)), TIMED_OUT);
      const stopListening = signal && onAbort(signal, interrupt);
      this.#interrupts.add(interrupt);
      work?.then(finish, interrupt);
      if (signal?.aborted) interrupt(signal.reason);
      else if (this.#closed) interrupt(closedError());
    });
  }

  async sleep(ms: number, signal?: AbortSignal): Promise<void> {
    await this.for(undefined, ms, signal);
  }

  close(): void {
    this.#closed = true;
    for (const interrupt of this.#interrupts) interrupt(closedError());
  }
}

export function closedError(): ClosedError {
  return new ClosedError("The store is closed");
}
