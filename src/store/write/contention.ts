import { nextTurn } from "../../../ordering/next_turn.ts";
import { backoffMs } from "../../../ordering/waits.ts";
import type { StoredRecord } from "../../backend.ts";
import { ClusterError, ConflictError } from "../../errors.ts";
import type { Call, Session } from "../session/session.ts";
import type { Turn, Turns } from "../session/turns.ts";

/** Pauses are counted in round trips of a write, so that they suit any backend, but lie within these bounds. */
const SHORTEST_BACKOFF_MS = 2, LONGEST_BACKOFF_MS = 128;
const BACKOFF_TRIPS = 16, STARVING_BACKOFF_TRIPS = 2;
/** A call that has lost for this share of its time limit backs off less, so that it does not go on losing. */
const STARVING_SHARE = 0.1;
/** A store that has kept a key busy for this long leaves it alone for a moment, to let other stores in. */
const BUSY_MS = 100, BUSY_TRIPS = 32, BREAK_TRIPS = 5;
/** How long a callback may hold up other calls at first. It doubles each time that it then loses. */
const FIRST_HOLD_MS = 50, LONGEST_HOLD_SHARE = 0.2;
/**
 * A call that has waited or lost gives up this many round trips before its deadline, within these shares of its time
 * limit. A write that left any later might be neither answered nor settled in time.
 */
const SPARE_TRIPS = 4, LEAST_SPARE_SHARE = 0.1, MOST_SPARE_SHARE = 0.25;

/** How one call that reads and then writes gets along with others that want the same keys. */
export class Contention {
  /** How many rounds the call has lost. */
  conflicts = 0;
  #turns: Turn[] = [];
  #holdMs = FIRST_HOLD_MS;
  #tripMs = 0;
  #firstLossAt = 0;

  /** `subject` names what is contended, for errors. */
  constructor(
    private readonly session: Session,
    private readonly call: Call,
    private readonly turns: Turns | undefined,
    private readonly subject: () => string,
  ) {}

  /** The turn at the first key, while it is held. */
  get turn(): Turn | undefined {
    return this.#turns[0]?.isOver === false ? this.#turns[0] : undefined;
  }

  /** Waits for the turn at each key, unless it still has them. They must be sorted, so that no two calls deadlock. */
  async takeTurns(keys: readonly string[]): Promise<void> {
    const { session, call, turns } = this;
    if (!turns || (this.#turns.length > 0 && this.#turns.every(({ isOver }) => !isOver))) return;
    if (this.#turns.length > 0) {
      this.#holdMs = Math.min(this.#holdMs * 2, session.settings.timeoutMs * LONGEST_HOLD_SHARE);
    }
    this.end();
    for (const key of keys) {
      const turn = await turns.take(key, this.#usableMs, call.signal);
      if (!turn && this.conflicts > 0) throw this.#outOfTime();
      if (!turn) throw new ClusterError(`The ${call.operation} timed out behind other calls for ${this.subject()}`);
      this.#turns.push(turn);
    }
  }

  /** Waits for a user's callback, which may hold the turns only for so long. */
  during<R>(callback: Promise<R>): Promise<R> {
    return this.#turns.reduce((waiting, turn) => turn.during(waiting, this.#holdMs), callback);
  }

  /** Sends a write, and times it. */
  async send<R>(send: () => Promise<R>): Promise<R> {
    if (this.conflicts > 0 && this.#usableMs < 0) throw this.#outOfTime();
    const began = performance.now();
    this.turn?.onSend();
    const reply = await send();
    this.#tripMs = performance.now() - began;
    this.turns?.noteTrip(this.#tripMs);
    return reply;
  }

  /** Pauses after a lost round, and tells whether it did. It throws `ConflictError` if there is no time for another. */
  async backOff(): Promise<boolean> {
    const { session, call } = this, { timeoutMs } = session.settings, now = performance.now();
    if (this.conflicts++ === 0) this.#firstLossAt = now;
    const trips = now - this.#firstLossAt > timeoutMs * STARVING_SHARE ? STARVING_BACKOFF_TRIPS : BACKOFF_TRIPS;
    const longestMs = Math.min(Math.max(this.#tripMs, 1) * trips, LONGEST_BACKOFF_MS);
    const pauseMs = this.conflicts === 1 ? 0 : backoffMs(this.conflicts - 2, SHORTEST_BACKOFF_MS, longestMs);
    if (pauseMs > this.#usableMs) throw this.#outOfTime();
    if (pauseMs > 0) await session.backOff(call, pauseMs);
    return pauseMs > 0;
  }

  /** Passes the turns on after a write, leaving `record` for the next call, or takes a break first if one is due. */
  endAfterWrite(record?: StoredRecord): void {
    if (!this.turn?.hasBeenBusyFor(Math.max(BUSY_MS, this.#tripMs * BUSY_TRIPS))) {
      if (record) this.turn?.leave(record);
      return this.end();
    }
    const turns = this.#turns.splice(0), breakMs = Math.min(this.#tripMs * BREAK_TRIPS, LONGEST_BACKOFF_MS);
    const pause = breakMs < 1 ? nextTurn() : this.session.backOff({ operation: "break" }, breakMs).catch(() => {});
    pause.then(() => turns.forEach((turn) => turn.end()));
  }

  end(): void {
    for (const turn of this.#turns.splice(0)) turn.end();
  }

  /** How long the call can go on before it is too late to send a write. */
  get #usableMs(): number {
    const { timeoutMs } = this.session.settings, tripsMs = (this.turns?.slowTripMs ?? 0) * SPARE_TRIPS;
    const spareMs = Math.min(Math.max(tripsMs, timeoutMs * LEAST_SPARE_SHARE), timeoutMs * MOST_SPARE_SHARE);
    return this.session.timeLeft(this.call) - spareMs;
  }

  #outOfTime(): ConflictError {
    return new ConflictError(
      `${this.subject()} kept changing: the ${this.call.operation} lost ${this.conflicts} races`,
    );
  }
}
