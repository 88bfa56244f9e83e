import { TIMED_OUT, type Waits } from "../../../ordering/waits.ts";
import type { StoredRecord } from "../../backend.ts";

/** The share of a slow round trip that is still remembered after each faster one. */
const TRIP_DECAY = 0.95;

/** The calls that want one key. The first has the turn. */
interface Queue {
  readonly waiting: Set<() => void>;
  /** How many calls have joined. */
  joined: number;
  /** What the last call wrote, and how many calls had joined when it sent that. */
  latest?: { readonly record: StoredRecord; readonly joined: number };
  /** Since when this store's calls have been writing the key without a break. */
  busySince: number;
  /** Ends the turn after a time limit. It is set while a user's callback runs, and started once another call waits. */
  startTimer?: () => void;
}

/**
 * Lets the calls of one store that want the same key go one at a time, first come first served. If they raced, all but
 * one would lose each round. This only spares work: whether a write applies is still up to its precondition.
 */
export class Turns {
  /** About the longest that a recent write of these calls took. */
  slowTripMs = 0;
  readonly #waits: Waits;
  readonly #queues = new Map<string, Queue>();

  constructor(waits: Waits) {
    this.#waits = waits;
  }

  /** Waits for the turn at `key`, and gives nothing if `ms` pass first. */
  async take(key: string, ms: number, signal: AbortSignal | undefined): Promise<Turn | undefined> {
    const queue = this.#queues.get(key);
    if (!queue) return this.#open(key);
    const turn = new Turn(queue, () => this.#passOn(key, queue));
    let wake!: () => void, outcome: unknown = TIMED_OUT;
    const woken = new Promise<void>((resolve) => queue.waiting.add(wake = resolve));
    queue.startTimer?.();
    try {
      outcome = await this.#waits.for(woken, ms, signal);
      return outcome === TIMED_OUT ? undefined : turn;
    } finally {
      // The turn may have come just as the wait ended.
      if (outcome === TIMED_OUT && !queue.waiting.delete(wake)) turn.end();
    }
  }

  noteTrip(ms: number): void {
    this.slowTripMs = Math.max(ms, this.slowTripMs * TRIP_DECAY);
  }

  #open(key: string): Turn {
    const queue: Queue = { waiting: new Set(), joined: 0, busySince: performance.now() };
    this.#queues.set(key, queue);
    return new Turn(queue, () => this.#passOn(key, queue));
  }

  #passOn(key: string, { waiting }: Queue): void {
    const [next] = waiting;
    if (!next) return void this.#queues.delete(key);
    waiting.delete(next);
    next();
  }
}

/** One call's turn at a key. */
export class Turn {
  isOver = false;
  readonly #queue: Queue;
  readonly #number: number;
  readonly #passOn: () => void;
  #joinedAtSend = 0;

  constructor(queue: Queue, passOn: () => void) {
    this.#queue = queue;
    this.#number = ++queue.joined;
    this.#passOn = passOn;
  }

  /** What the call before wrote, if it sent that after this call began. It is then as good as a read. */
  takeLatest(): StoredRecord | undefined {
    const { latest } = this.#queue;
    this.#queue.latest = undefined;
    return latest && this.#number <= latest.joined ? latest.record : undefined;
  }

  /** Call this just before sending a write, and `leave` once it has applied. */
  onSend(): void {
    this.#joinedAtSend = this.#queue.joined;
  }

  /** Leaves what was written for the next call. */
  leave(record: StoredRecord): void {
    if (!this.isOver) this.#queue.latest = { record, joined: this.#joinedAtSend };
  }

  /** Whether others are waiting and the key has been kept busy for `ms`. If so, the count starts again. */
  hasBeenBusyFor(ms: number): boolean {
    const queue = this.#queue, now = performance.now();
    if (this.isOver || queue.waiting.size === 0 || now - queue.busySince < ms) return false;
    queue.busySince = now;
    return true;
  }

  /** Waits for a user's callback, but ends the turn if another call has waited `ms` for it. It may never settle. */
  async during<R>(callback: Promise<R>, ms: number): Promise<R> {
    if (this.isOver) return await callback;
    const queue = this.#queue;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const startTimer = queue.startTimer = () => void (timer ??= setTimeout(() => this.end(), ms));
    if (queue.waiting.size > 0) startTimer();
    try {
      return await callback;
    } finally {
      clearTimeout(timer);
      if (!this.isOver) queue.startTimer = undefined;
    }
  }

  end(): void {
    if (this.isOver) return;
    this.isOver = true;
    this.#queue.startTimer = undefined;
    this.#passOn();
  }
}
