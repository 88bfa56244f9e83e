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

  /** Takes note that an endpoint has just answered an attempt that began at `began`. */
  record(endpoint: E, { operation, consistency }: Kind, began: number): void {
    const now = performance.now(), ms = now - began;
    if (!this.#answeredAt.has(endpoint)) this.#answeredAt.set(endpoint, { linearizable: 0, serializable: 0 });
    this.#answeredAt.get(endpoint)![consistency] = now;
    this.#budget = Math.min(this.#budget + HEDGES_PER_ANSWER, MOST_SAVED);
    const latency = this.#latencies.get(operation);
    if (latency) {
      latency.deviation += (Math.abs(ms - latency.mean) - latency.deviation) / 4;
      latency.mean += (ms - latency.mean) / 8;
    } else if (this.#latencies.size < MOST_OPERATIONS) {
      this.#latencies.set(operation, { mean: ms, deviation: 0 });
    }
  }

  /**
   * Whether an attempt on `slow` may be hedged. An endpoint that is answering other calls is only busy, so it may not.
   * A hedge takes nothing from the budget once calls have moved off `slow`. Nor does it if there is no other endpoint,
   * since it then takes the place of a retry.
   */
  allows(slow: E, { operation, consistency }: Kind): boolean {
    if (this.#endpoints.all.length === 1) return true;
    const answeredAt = this.#answeredAt.get(slow)?.[consistency];
    if (answeredAt && performance.now() - answeredAt < this.delayMs(operation) / 2) return false;
    if (slow !== this.#endpoints.current) return true;
    if (this.#budget < 1) return false;
    this.#budget--;
    return true;
  }

  /** Gives back what a hedge cost, when it has won and so shown that the cluster is not slow everywhere. */
  refund(): void {
    this.#budget = Math.min(this.#budget + 1, MOST_SAVED);
  }
}
