import { ClusterError, type EndpointError } from "./errors.ts";
import type { GuardEvent } from "./events.ts";
import { RESET_ADVICE } from "./floor.ts";
import { checkDecision, type Consistency, type Policy } from "./policy.ts";
import { isOlder, type Revision } from "./revision.ts";
import type { Endpoint, StickyEndpoints } from "./sticky_endpoints.ts";
import { NoGreaterRevisionError, OrderViolationError, type Violation } from "./violation.ts";
import { backoffMs, TIMED_OUT, type Waits } from "./waits.ts";

/** Rounds over all endpoints before a call gives up, unless one says that its trouble will pass. About a second. */
const MAX_ROUNDS = 7;

/** What all the calls of one guard share. */
export interface GuardContext<E extends Endpoint> {
  readonly endpoints: StickyEndpoints<E>;
  readonly waits: Waits;
  readonly policy: Policy;
  readonly emit: (event: GuardEvent) => void;
}

/** One read or write through the guard, over all of its attempts. */
export interface Call {
  readonly operation: string;
  readonly deadline: number;
  readonly signal: AbortSignal | undefined;
  /** The floor as the call began. */
  readonly floor: Revision;
  /** The oldest revision that the call accepts. */
  readonly required: Revision;
  consistency: Consistency;
}

/**
 * Chooses the next endpoint for one call after a failed or stale attempt, and decides when the call gives up.
 * The counts belong to the call, so any number of
 * violations in a row can each recover.
 */
export class Recovery<E extends Endpoint> {
  /** How often every endpoint has been tried. */
  rounds = 0;
  readonly #context: GuardContext<E>;
  readonly #call: Call;
  readonly #tried = new Set<E>();
  readonly #failures = new Map<E, EndpointError>();
  #attempts = 0;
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
    const decision = await waits.for(Promise.resolve(policy(violation)), this.#timeLeft(), this.#call.signal);
    return decision === TIMED_OUT ? "error" : checkDecision(decision);
  }

  async #nextEndpoint(endpoint: E): Promise<E> {
    const { endpoints } = this.#context;
    if (this.#timeLeft() <= 0) throw this.#giveUp();
    const untried = endpoints.nextUntried(this.#tried.add(endpoint));
    if (untried) return untried;

    const failures = [...this.#failures.values()];
    if (++this.rounds >= MAX_ROUNDS && !failures.some((failure) => failure.transient)) throw this.#giveUp();
    const pauseMs = Math.max(backoffMs(this.rounds - 1), ...failures.map((failure) => failure.retryAfterMs));
    if (!await this.#pause(pauseMs)) throw this.#giveUp();
    this.#tried.clear();
    return endpoints.current;
  }

  /** Sleeps, unless that would leave no time for another attempt. */
  async #pause(ms: number): Promise<boolean> {
    if (ms >= this.#timeLeft()) return false;
    await this.#context.waits.sleep(ms, this.#call.signal);
    return true;
  }

  #timeLeft(): number {
    return this.#call.deadline - performance.now();
  }

  #giveUp(): Error {
    const violation = this.#violation;
    if (violation) return new NoGreaterRevisionError(this.#explain(violation, "No endpoint did better. "), violation);
    const failures = [...this.#failures].map(([{ name }, error]) => ({ endpoint: name, error }));
    return new ClusterError(`No endpoint could serve the ${this.#call.operation}:`, failures);
  }

  #explain({ operation, endpoint, required, observed }: Violation, outcome: string): string {
    const { floor, consistency } = this.#call;
    const cause = !isOlder(observed, floor)
      ? "Check the revision that the call asked for"
      : consistency === "linearizable"
      ? `A quorum read went back in time, so the cluster was probably restored from a snapshot; ${RESET_ADVICE}`
      : `The endpoint is lagging. If the cluster was restored from a snapshot, ${RESET_ADVICE}`;
    return `${endpoint} answered a ${operation} at revision ${observed}, older than ${required}. ${outcome}${cause}`;
  }
}
