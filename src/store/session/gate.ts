import { onAbort, throwIfAborted } from "../../../ordering/abort.ts";
import { ClusterError } from "../../errors.ts";

interface Waiter {
  admit(): void;
  refuse(error: unknown): void;
}

/**
 * Lets a few requests run at a time. It is for calls with no deadline of their own: a request's time starts when it is
 * admitted, so thousands that are made at once do not time each other out.
 */
export class Gate {
  readonly #waiting = new Set<Waiter>();
  #free: number;

  constructor(width: number) {
    this.#free = width;
  }

  async run<R>(signal: AbortSignal | undefined, request: () => Promise<R>): Promise<R> {
    if (this.#free > 0) this.#free--;
    else await this.#wait(signal);
    try {
      return await request();
    } catch (error) {
      // The others would meet the same outage, but only a few at a time, and so hear of it minutes late.
      if (error instanceof ClusterError) this.#refuseAll(error);
      throw error;
    } finally {
      this.#leave();
    }
  }

  #wait(signal: AbortSignal | undefined): Promise<void> {
    throwIfAborted(signal);
    return new Promise((resolve, reject) => {
      const stopWaiting = () => {
        this.#waiting.delete(waiter);
        stopListening?.();
      };
      const waiter: Waiter = {
        admit() {
          stopWaiting();
          resolve();
        },
        refuse(error) {
          stopWaiting();
          reject(error);
        },
      };
      const stopListening = signal && onAbort(signal, waiter.refuse);
      this.#waiting.add(waiter);
    });
  }

  #refuseAll(error: unknown): void {
    for (const waiter of this.#waiting) waiter.refuse(error);
  }

  #leave(): void {
    const [next] = this.#waiting;
    if (next) next.admit();
    else this.#free++;
  }
}
