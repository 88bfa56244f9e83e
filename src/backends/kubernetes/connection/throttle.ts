import { setTimeout as sleep } from "node:timers/promises";
import { onAbort } from "../../../../ordering/abort.ts";
import { cancelledError } from "../../../transport/http.ts";
import { ThrottledError } from "../errors.ts";
import { setUnrefTimeout } from "../timers.ts";

/** The limit doubles each time that this long passes without a 429. */
const DOUBLING_MS = 3000;
/** The wait after a 429 that asks for none. */
const DEFAULT_PAUSE_MS = 1000;
/** How many 429s in a row `retry` waits out before it lets the caller try another server. */
const MAX_RETRIES = 8;

/**
 * Limits the requests in flight to a server that has answered 429. A priority level admits only so many at once, so a
 * burst that is merely sent again later is turned away again.
 */
export class Throttle {
  readonly #waiting = new Set<() => void>();
  #inFlight = 0;
  #limitWhenRejected = Infinity;
  #rejectedAt = 0;
  #resumeAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** How much is left of the wait that the server asked for. */
  get pauseMs(): number {
    return Math.max(0, this.#resumeAt - performance.now());
  }

  /** Runs `send` once there is room for it, in order of arrival. */
  async run<R>(send: () => Promise<R>, signal: AbortSignal): Promise<R> {
    if (this.#waiting.size > 0 || this.#inFlight >= this.#limit()) await this.#waitForRoom(signal);
    else this.#inFlight++;
    try {
      return await send();
    } finally {
      this.#inFlight--;
      if (this.#waiting.size > 0) this.#admit();
    }
  }

  /** Records a 429. The requests that are still in flight show what the server will take. */
  recordRejection(retryAfterMs = DEFAULT_PAUSE_MS): void {
    this.#limitWhenRejected = Math.min(this.#limit(), Math.max(1, (this.#inFlight - 1) >> 1));
    this.#rejectedAt = performance.now();
    this.#resumeAt = Math.max(this.#resumeAt, this.#rejectedAt + retryAfterMs);
  }

  /** Waits for as long as the server has asked. */
  async pause(signal: AbortSignal): Promise<void> {
    while (this.pauseMs > 0) await sleep(Math.min(Math.ceil(this.pauseMs), 60_000), undefined, { signal });
  }

  /** Runs one read of a longer job, and waits out its 429s, so that the job need not start again. */
  async retry<R>(read: () => Promise<R>, signal: AbortSignal): Promise<R> {
    for (let retries = 0;; retries++) {
      await this.pause(signal);
      try {
        return await read();
      } catch (error) {
        if (!(error instanceof ThrottledError) || retries === MAX_RETRIES) throw error;
      }
    }
  }

  #limit(): number {
    if (this.#limitWhenRejected === Infinity) return Infinity;
    return this.#limitWhenRejected * 2 ** Math.floor((performance.now() - this.#rejectedAt) / DOUBLING_MS);
  }

  #waitForRoom(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const cancel = () => reject(cancelledError());
      if (signal.aborted) return cancel();
      const enter = () => (stopListening(), resolve());
      const stopListening = onAbort(signal, () => (this.#waiting.delete(enter), cancel()));
      this.#waiting.add(enter);
      this.#admit();
    });
  }

  #admit(): void {
    for (const enter of this.#waiting) {
      if (this.#inFlight >= this.#limit()) break;
      this.#waiting.delete(enter);
      this.#inFlight++;
      enter();
    }
    // The limit grows with time, so a request that hangs does not hold up the rest for long.
    clearTimeout(this.#timer);
    if (this.#waiting.size > 0) this.#timer = setUnrefTimeout(() => this.#admit(), DOUBLING_MS / 10);
  }
}
