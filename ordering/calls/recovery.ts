import { ClusterError, EndpointError } from "../errors.ts";
import { RESET_ADVICE } from "../floor.ts";
import { checkDecision } from "../policy.ts";
import { isOlder, type Revision } from "../revision.ts";
import type { Endpoint } from "../sticky_endpoints.ts";
import { TryAgainError } from "../try_again.ts";
import { NoGreaterRevisionError, OrderViolationError, type Violation } from "../violation.ts";
import { backoffMs, TIMED_OUT } from "../waits.ts";
import { type Call, type GuardContext, timeLeft } from "./call.ts";

/** Rounds over all endpoints before a call gives up, unless one says that its trouble will pass. About a second. */
const MAX_ROUNDS = 7;
/** A write is sent again only with this much time left, or it might be neither answered nor settled. */
const RESEND_MS = 200;
/** The largest share of a call's time that is kept for settling its last attempt. */
const MOST_RESERVED = 0.4;

/** These are shared, since a whole burst may run out of time at once, and each stack trace would stall the rest. */
const TOO_LATE = new EndpointError("did not apply the write in time", { transient: true });
const TOO_BUSY = new EndpointError(
  `${TOO_LATE.message}; it is busy or its link is slow, so make fewer calls at once or raise timeoutMs`,
  { transient: true },
);

/** An attempt to write that has not applied and never will. */
export interface UnappliedWrite {
  /** How it failed. Absent if it was cancelled for being late. */
  readonly failure: EndpointError | undefined;
  /** It was still moving near the deadline, so another attempt would do no better. */
  readonly isOutOfTime: boolean;
  /** How long it took to settle. */
  readonly settlingMs: number;
}

/**
 * Chooses the next endpoint for one call after a failed or stale attempt, and decides when the call gives up. The
 * counts belong to the call, so any number of violations in a row can each recover.
 */
export class Recovery<E extends Endpoint> {
  /** How often every endpoint has been tried. */
  rounds = 0;
  /** How many of a write's attempts were cancelled for being late. */
  cancellations = 0;
  readonly #context: GuardContext<E>;
  readonly #call: Call;
  readonly #tried = new Set<E>();
  readonly #failures = new Map<E, EndpointError>();
  #attempts = 0;
  /** The least time for which another attempt is worth making. */
  #attemptMs = 0;
  #violation: Violation | undefined;

  constructor(context: GuardContext<E>, call: Call) {
    this.#context = context;
    this.#call = call;
  }

  async afterFailure(endpoint: E, error: EndpointError): Promise<E> {
    const attempt = ++this.#attempts;
    this.#failures.set(endpoint, error);
    this.#context.endpoints.leave(endpoint);
    const next = await this.#nextEndpoint(endpoint);
    this.#context.emit({ type: "retry", operation: this.#call.operation, endpoint: endpoint.name, attempt, error });
    return next;
  }

  async afterUnappliedWrite(endpoint: E, { failure, isOutOfTime, settlingMs }: UnappliedWrite): Promise<E> {
    const { began, deadline } = this.#call;
    // A server that was slow to settle one attempt, as behind a lock, will be as slow with the next.
    const usualMs = Math.min(RESEND_MS, this.#context.attemptTimeoutMs, (deadline - began) / 4);
    this.#attemptMs = Math.max(usualMs, Math.min(2 * settlingMs, (deadline - began) * MOST_RESERVED));
    if (failure && !(failure instanceof TryAgainError)) return await this.afterFailure(endpoint, failure);
    // What the server said of an earlier attempt tells more than that a later one was late.
    this.#failures.set(endpoint, failure ?? this.#failures.get(endpoint) ?? (isOutOfTime ? TOO_BUSY : TOO_LATE));
    if (isOutOfTime) throw this.#giveUp();
    const hasTime = failure ? await this.#pause(failure.retryAfterMs) : await this.#pauseAfterCancellation();
    if (!hasTime) throw this.#giveUp();
    return this.#context.endpoints.current;
  }

  async afterViolation(endpoint: E, observed: Revision): Promise<E> {
    const call = this.#call;
    const { operation, required } = call;
    const violation = { operation, endpoint: endpoint.name, required, observed, attempt: ++this.#attempts };
    this.#violation = violation;
    this.#failures.delete(endpoint);
    this.#context.emit({ type: "violation", ...violation });

    switch (await this.#decide(violation)) {
      case "switch-endpoint":
        return await this.#nextEndpoint(endpoint);
      case "linearize":
        if (call.consistency === "linearizable") throw this.#giveUp();
        call.consistency = "linearizable";
        return endpoint;
      case "wait":
        if (await this.#pause(backoffMs(violation.attempt - 1, 5, 100))) return endpoint;
        throw new OrderViolationError(this.#explain(violation, "It did not catch up in time. "), violation);
      case "error":
        throw new OrderViolationError(this.#explain(violation, ""), violation);
    }
  }

  async #decide(violation: Violation) {
    const { policy, waits } = this.#context;
    if (typeof policy === "string") return policy;
    const decision = await waits.for(Promise.resolve(policy(violation)), timeLeft(this.#call), this.#call.signal);
    return decision === TIMED_OUT ? "error" : checkDecision(decision);
  }

  async #nextEndpoint(endpoint: E): Promise<E> {
    const { endpoints } = this.#context;
    if (timeLeft(this.#call) <= this.#attemptMs) throw this.#giveUp();
    const untried = endpoints.nextUntried(this.#tried.add(endpoint));
    if (untried) return untried;

    const failures = [...this.#failures.values()];
    const goesOn = this.#call.persistent || failures.some((failure) => failure.transient);
    if (++this.rounds >= MAX_ROUNDS && !goesOn) throw this.#giveUp();
    const pauseMs = Math.max(backoffMs(this.rounds - 1), ...failures.map((failure) => failure.retryAfterMs));
    if (!await this.#pause(pauseMs)) throw this.#giveUp();
    this.#tried.clear();
    return endpoints.current;
  }

  #pauseAfterCancellation(): Promise<boolean> {
    const pauseMs = this.#attempts === 0 ? 0 : backoffMs(this.#attempts - 1);
    this.#attempts++;
    this.cancellations++;
    return this.#pause(pauseMs);
  }

  /** Sleeps, unless that would leave no time for another attempt. */
  async #pause(ms: number): Promise<boolean> {
    if (ms + this.#attemptMs >= timeLeft(this.#call)) return false;
    if (ms > 0) await this.#context.waits.sleep(ms, this.#call.signal);
    return true;
  }

  #giveUp(): Error {
    const violation = this.#violation;
    if (violation) return new NoGreaterRevisionError(this.#explain(violation, "No endpoint did better. "), violation);
    const failures = [...this.#failures].map(([{ name }, error]) => ({ endpoint: name, error }));
    return new ClusterError(`No endpoint could serve the ${this.#call.operation}:`, failures);
  }

  #explain({ operation, endpoint, required, observed }: Violation, outcome: string): string {
    const { floorAtStart, consistency } = this.#call;
    const cause = !isOlder(observed, floorAtStart)
      ? "Check the revision that the call asked for"
      : consistency === "linearizable"
      ? `A quorum read went back in time, so the cluster was probably restored from a snapshot, or lost writes in a failover; ${RESET_ADVICE}`
      : `The endpoint is lagging. If the cluster was restored from a snapshot, ${RESET_ADVICE}`;
    return `${endpoint} answered the ${operation} at revision ${observed}, older than ${required}. ${outcome}${cause}`;
  }
}
