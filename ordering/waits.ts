import { nextTick } from "node:process";
import { onAbort } from "./abort.ts";
import { ClosedError } from "./errors.ts";

export const TIMED_OUT: unique symbol = Symbol("timed out");

const FIRST_BACKOFF_MS = 20;
const LONGEST_BACKOFF_MS = 500;
/** Long enough for the event loop to read what has arrived, so that a stall of this process is not taken for silence. */
const POLL_MS = 3;
/** Each firing of the timer looks at every wait, so with many of them it fires less often. */
const WAITS_PER_MS = 5000;
/** A timer that is this late shows that the process was too busy to send or to listen. */
export const STALL_MS = 250;
/** What follows on this many time-outs at once can itself stall the process. */
const MANY_TIMEOUTS = 100;

/** Exponential backoff for a round counted from 0. The jitter keeps callers that failed together from retrying together. */
export function backoffMs(round: number, firstMs = FIRST_BACKOFF_MS, longestMs = LONGEST_BACKOFF_MS): number {
  return Math.min(firstMs * 2 ** round, longestMs) * (0.5 + Math.random() / 2);
}

/**
 * One pending wait. It is a class because, after a burst of calls, V8 allocates an object literal straight into its old
 * generation, where it would keep each finished call's data alive.
 */
class Wait {
  stopListening: (() => void) | undefined = undefined;
  /** For a limit that can move: how to ask for it, and the last answer. */
  limit: (() => number) | undefined = undefined;
  lastLimit = 0;

  constructor(
    public due: number,
    readonly resolve: (value: never) => void,
    readonly reject: (reason: unknown) => void,
    /** Its place among the open waits, or -1 once it has ended. */
    public index: number,
  ) {}

  /** Moves `due` on, if the limit has moved since it was last asked for. */
  postpone(now: number): void {
    const limit = this.limit?.() ?? 0;
    if (limit <= this.lastLimit) return;
    this.lastLimit = limit;
    this.due = Math.max(limit, now + POLL_MS);
  }
}

/**
 * A set of waits with time limits. Each ends by its limit, by its signal, or on `close`. They share one
 * timer, since on Deno a timer for each call costs more than all the rest of the guard.
 */
export class Waits {
  /** When this process last came out of a stall, as far as the timer has shown. */
  resumedAt = 0;
  readonly #open: Wait[] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;
  #timerDue = Infinity;
  #closed = false;

  /** Settles as `work` does, or gives `TIMED_OUT` `ms` after `from`. */
  for<T>(
    work: PromiseLike<T> | undefined,
    ms: number,
    signal?: AbortSignal,
    from: number = performance.now(),
  ): Promise<T | typeof TIMED_OUT> {
    return this.#start(work, from + ms, signal, undefined);
  }

  /** Settles as `work` does, or gives `TIMED_OUT` at the time that `limit` gives, which may move on meanwhile. */
  until<T>(work: PromiseLike<T>, limit: () => number, signal?: AbortSignal): Promise<T | typeof TIMED_OUT> {
    return this.#start(work, performance.now() + POLL_MS, signal, limit);
  }

  async sleep(ms: number, signal?: AbortSignal): Promise<void> {
    await this.for(undefined, ms, signal);
  }

  close(): void {
    this.#closed = true;
    for (const wait of [...this.#open]) this.#end(wait).reject(closedError());
  }

  #start<T>(
    work: PromiseLike<T> | undefined,
    due: number,
    signal: AbortSignal | undefined,
    limit: (() => number) | undefined,
  ): Promise<T | typeof TIMED_OUT> {
    return new Promise((resolve, reject) => {
      const wait = new Wait(due, resolve, reject, this.#open.length);
      wait.limit = limit;
      if (limit) wait.postpone(due - POLL_MS);
      const interrupt = (reason: unknown) => this.#end(wait).reject(reason);
      this.#open.push(wait);
      work?.then((value) => this.#end(wait).resolve(value as never), interrupt);
      if (signal?.aborted) return interrupt(signal.reason);
      if (this.#closed) return interrupt(closedError());
      wait.stopListening = signal && onAbort(signal, interrupt);
      if (wait.due < this.#timerDue) this.#setTimer(wait.due);
    });
  }

  #end(wait: Wait): Wait {
    if (wait.index < 0) return wait;
    const last = this.#open.pop()!;
    if (last !== wait) this.#open[last.index = wait.index] = last;
    wait.index = -1;
    wait.stopListening?.();
    if (this.#open.length === 0) nextTick(this.#stopIdleTimer);
    return wait;
  }

  /** An idle timer would keep the process alive. A caller that goes straight on to its next call keeps it. */
  readonly #stopIdleTimer = (): void => {
    if (this.#open.length === 0) this.#setTimer(Infinity);
  };

  #setTimer(due: number): void {
    clearTimeout(this.#timer);
    this.#timerDue = due;
    this.#timer = due === Infinity
      ? undefined
      : setTimeout(this.#expire, Math.max(1, Math.ceil(due - performance.now())));
  }

  readonly #expire = (): void => {
    // A timer may fire a fraction early, and its wait is over all the same.
    const now = Math.max(performance.now(), this.#timerDue);
    const before = [...this.#open];
    let next = Infinity;
    this.#noteLateness(this.#timerDue);
    for (const wait of before) {
      if (wait.due <= now) wait.postpone(now);
      if (wait.due <= now) this.#end(wait).resolve(TIMED_OUT as never);
      else next = Math.min(next, wait.due);
    }
    this.#setTimer(Math.max(next, now + this.#open.length / WAITS_PER_MS));
    if (before.length - this.#open.length >= MANY_TIMEOUTS) setTimeout(() => this.#noteLateness(now));
  };

  #noteLateness(due: number): void {
    const now = performance.now();
    if (now - due > STALL_MS) this.resumedAt = now;
  }
}

export function closedError(): ClosedError {
  return new ClosedError("The store is closed");
}
