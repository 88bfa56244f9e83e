import type { Consistency } from "../policy.ts";
import type { Endpoint, StickyEndpoints } from "../sticky_endpoints.ts";

/** The delay for an operation that has not been timed yet, and the least for any: a pause or a sync can take this long. */
const FIRST_DELAY_MS = 200, SHORTEST_DELAY_MS = 100;
/** After a hedge has won, the slow attempt gets this much longer. If the whole cluster had paused, it answers by then. */
export const GRACE_MS = 25;
/** The budget: each answer earns this share of a hedge, and this many can be saved up. */
const HEDGES_PER_ANSWER = 0.05, MOST_SAVED = 5;
/** A guard's user names the operations, so their number must be bounded. */
const MOST_OPERATIONS = 64;

/** What hedging needs to know of a call. */
interface Kind {
  readonly operation: string;
  readonly consistency: Consistency;
}

/** A moving mean and deviation of an operation's latency, kept as TCP keeps those of its round trips. */
interface Latency {
  mean: number;
  deviation: number;
}

/**
 * Decides when a slow attempt gets a second one, a hedge. The delay follows the latency that has been seen, and a
 * budget keeps a cluster that is slow everywhere from being sent everything twice.
 */
export class Hedging<E extends Endpoint> {
  readonly #endpoints: StickyEndpoints<E>;
  readonly #longestDelayMs: number;
  readonly #latencies = new Map<string, Latency>();
  /** When each endpoint last answered. One that is cut off from its peers goes on answering serializable reads. */
  readonly #answeredAt = new WeakMap<E, Record<Consistency, number>>();
  #budget = MOST_SAVED;
  #lastSpentAt = 0;

  constructor(endpoints: StickyEndpoints<E>, longestDelayMs: number) {
    this.#endpoints = endpoints;
    this.#longestDelayMs = longestDelayMs;
  }

  /** A lone endpoint is hedged too, since a new connection may reach another server, but only when it seems dead. */
  delayMs(operation: string): number {
    if (this.#endpoints.all.length === 1) return this.#longestDelayMs;
    const latency = this.#latencies.get(operation);
    const delayMs = latency ? 2 * latency.mean + 4 * latency.deviation : FIRST_DELAY_MS;
    return Math.min(Math.max(delayMs, SHORTEST_DELAY_MS), this.#longestDelayMs);
  }

  /** After how much silence to ask again about an attempt that was not hedged. The steps grow, since many may wait. */
  nextLookMs(operation: string, silentMs: number): number {
    return silentMs + Math.max(Math.min(this.delayMs(operation), SHORTEST_DELAY_MS), silentMs / 8);
  }

  /** Takes note that an endpoint has just answered an attempt that began at `began`. */
  record(endpoint: E, { operation, consistency }: Kind, began: number): void {
    const now = performance.now();
    const ms = now - began;
    this.#recordAnswer(endpoint, consistency, now);
    this.#budget = Math.min(this.#budget + HEDGES_PER_ANSWER, MOST_SAVED);
    const latency = this.#latencies.get(operation);
    if (latency) {
      latency.deviation += (Math.abs(ms - latency.mean) - latency.deviation) / 4;
      latency.mean += (ms - latency.mean) / 8;
    } else if (this.#latencies.size < MOST_OPERATIONS) {
      this.#latencies.set(operation, { mean: ms, deviation: 0 });
    }
  }

  /** Whether an attempt on `slow`, which has been silent since some time, may be hedged. */
  allows(slow: E, { operation, consistency }: Kind, silentSince: number): boolean {
    const now = performance.now();
    const answeredAt = this.#answeredAt.get(slow)?.[consistency] ?? 0;
    if (this.#endpoints.all.length === 1) {
      // Later calls have got through while nothing ahead of this one moved, so it is lost, and its hedge is a retry.
      const wasOvertaken = answeredAt > silentSince + SHORTEST_DELAY_MS;
      return wasOvertaken || this.#spend(now);
    }
    const isOnlyBusy = answeredAt > 0 && now - answeredAt < this.delayMs(operation) / 2;
    if (isOnlyBusy) return false;
    const wasLeft = slow !== this.#endpoints.current;
    return wasLeft || this.#spend(now);
  }

  /** Gives back what a hedge cost, when `winner` has answered it and so shown that the cluster is not slow everywhere. */
  refund(winner: E, { consistency }: Kind): void {
    this.#recordAnswer(winner, consistency, performance.now());
    this.#budget = Math.min(this.#budget + 1, MOST_SAVED);
  }

  #recordAnswer(endpoint: E, consistency: Consistency, now: number): void {
    if (!this.#answeredAt.has(endpoint)) this.#answeredAt.set(endpoint, { linearizable: 0, serializable: 0 });
    this.#answeredAt.get(endpoint)![consistency] = now;
  }

  /** An outage brings no answers to earn from, so one hedge in each longest delay is free. */
  #spend(now: number): boolean {
    if (this.#budget >= 1) this.#budget--;
    else if (now - this.#lastSpentAt < this.#longestDelayMs) return false;
    this.#lastSpentAt = now;
    return true;
  }
}
