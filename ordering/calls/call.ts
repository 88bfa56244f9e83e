/**
 * How the guard runs one call. `read.ts` and `write.ts` hold the two loops, and `pending_write.ts` decides whether a
 * write applied. `recovery.ts` chooses the next endpoint after a failure. `silence.ts` tells a slow attempt from a silent
 * one, and `hedging.ts` decides when a silent one gets a second.
 *
 * @module
 */
import type { Attempt } from "../attempt.ts";
import { EndpointError, ResponseError } from "../errors.ts";
import type { GuardEvent } from "../events.ts";
import type { Floor } from "../floor.ts";
import type { Consistency, Policy } from "../policy.ts";
import { quote } from "../quote.ts";
import { isRevision, type Reply, type Revision } from "../revision.ts";
import type { Endpoint, StickyEndpoints } from "../sticky_endpoints.ts";
import { TIMED_OUT, type Waits } from "../waits.ts";
import type { Hedging } from "./hedging.ts";

/** Sends one request to one endpoint. It throws `EndpointError` to have another endpoint tried. */
export type Send<E, R> = (endpoint: E, attempt: Attempt) => Promise<R>;

/** What all the calls of one guard share. */
export interface GuardContext<E extends Endpoint> {
  readonly endpoints: StickyEndpoints<E>;
  readonly waits: Waits;
  readonly policy: Policy;
  readonly attemptTimeoutMs: number;
  /** Absent unless hedging is on. */
  readonly hedging: Hedging<E> | undefined;
  readonly emit: (event: GuardEvent) => void;
  /** Where serializable reads choose their endpoint apart: the context of the calls that need the primary. */
  readonly primary?: GuardContext<E>;
}

/** One read or write through the guard, over all of its attempts. */
export interface Call {
  readonly operation: string;
  /** On the clock of `performance.now()`. Reading that is costly on Deno, so the first attempt uses this reading. */
  readonly began: number;
  readonly deadline: number;
  readonly signal: AbortSignal | undefined;
  /** The floor that the answer raises. A reset replaces the guard's, and leaves this one. */
  readonly floor: Floor;
  /** The floor's revision as the call began. */
  readonly floorAtStart: Revision;
  /** The oldest revision that the call accepts. */
  readonly required: Revision;
  consistency: Consistency;
  /** It goes on until its deadline, even while every endpoint refuses connections. */
  readonly persistent?: boolean;
  /** It asks a receipt, which may answer from memory, so its time says nothing of the endpoint. */
  readonly isSettling?: boolean;
}

export function timeLeft(call: Call): number {
  return call.deadline - performance.now();
}

/**
 * How long an attempt may be silent. It doubles with each round, so that a request that is merely slow gets through in the
 * end. With nowhere else to go, cutting an attempt short gains nothing.
 */
export function attemptTimeout(
  { endpoints, attemptTimeoutMs }: GuardContext<Endpoint>,
  leftMs: number,
  round = 0,
): number {
  return Math.min(endpoints.all.length > 1 ? attemptTimeoutMs * 2 ** round : Infinity, leftMs);
}

/** One error for all, since a whole burst may time out at once. */
const NO_ANSWER = new EndpointError("timed out with no answer", { transient: true });

/** How a read fails whose time ran out while it, or what was ahead of it, was still moving. A smaller one may do. */
export const STILL_MOVING = new EndpointError(
  "timed out while it was still answering; it is busy or its link is slow, so ask for less at once or raise timeoutMs",
  { transient: true },
);

/** The reply that a wait gave, if it is one. */
export function accept<R extends Reply>(outcome: R | typeof TIMED_OUT): R {
  if (outcome === TIMED_OUT) throw NO_ANSWER;
  if (isRevision(outcome?.revision)) return outcome;
  throw new ResponseError(`A reply must carry a revision, but this one has ${quote(outcome?.revision)}`);
}
