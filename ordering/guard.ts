import { throwIfAborted } from "./abort.ts";
import { type Attempt, GuardedAttempt } from "./attempt.ts";
import { ClosedError, ClusterError, EndpointError, OutcomeUnknownError, ResponseError } from "./errors.ts";
import { Floor } from "./floor.ts";
import { type CallOptions, checkGuardOptions, type GuardOptions, type GuardReadOptions } from "./options.ts";
import { checkConsistency, type Consistency } from "./policy.ts";
import { quote } from "./quote.ts";
import { type Call, type GuardContext, Recovery } from "./recovery.ts";
import { isOlder, isRevision, newest, parseRevision, type Revision } from "./revision.ts";
import { type Endpoint, StickyEndpoints } from "./sticky_endpoints.ts";
import { closedError, TIMED_OUT, Waits } from "./waits.ts";

/** How long `close` lets writes that are under way learn their outcome. */
const CLOSING_GRACE_MS = 1000;

/** Any answer that says how fresh it is. */
export interface Reply {
  /** The revision that the endpoint had reached when it answered. */
  readonly revision: Revision;
}

/** Sends one request to one endpoint. It throws `EndpointError` to have another endpoint tried. */
export type Send<E, R> = (endpoint: E, attempt: Attempt) => Promise<R>;

/**
 * Keeps reads from going back in time, round any client whose replies carry a revision. It also chooses the endpoint,
 * enforces deadlines, and retries what is safe to retry.
 *
 * @example
 * ```ts
 * import { OrderingGuard } from "@ratchet/store/ordering";
 *
 * const guard = new OrderingGuard([{ name: "lagging", revision: "3" }, { name: "current", revision: "7" }]);
 * guard.observe("7");
 * const reply = await guard.read((member) => Promise.resolve({ revision: member.revision }));
 * console.log(reply.revision, guard.endpoint.name); // 7 current
 * ```
 */
export class OrderingGuard<E extends Endpoint = Endpoint> {
  readonly #context: GuardContext<E>;
  readonly #consistency: Consistency;
  readonly #timeoutMs: number;
  readonly #attemptTimeoutMs: number;
  #floor = new Floor();
  #writing = 0;
  #onLastWrite: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  /** Starts on the first of `endpoints`. */
  constructor(endpoints: readonly E[], options: GuardOptions = {}) {
    const { consistency, onViolation, timeoutMs, attemptTimeoutMs, onEvent } = checkGuardOptions(options);
    const sticky = new StickyEndpoints(endpoints, onEvent);
    this.#context = { endpoints: sticky, waits: new Waits(), policy: onViolation, emit: onEvent };
    this.#consistency = consistency;
    this.#timeoutMs = timeoutMs;
    // With nowhere else to go, cutting an attempt short gains nothing.
    this.#attemptTimeoutMs = sticky.all.length > 1 ? attemptTimeoutMs : Infinity;
  }

  /** The floor: the highest revision seen, or `"0"` before the first answer. */
  get revision(): Revision {
    return this.#floor.revision;
  }

  /** The cluster that the floor belongs to, once an attempt has identified one. */
  get clusterId(): string | undefined {
    return this.#floor.clusterId;
  }

  /** The endpoint that the next call will try first. */
  get endpoint(): E {
    return this.#context.endpoints.current;
  }

  /** Raises the floor to a revision that was learnt some other way, such as from a watch. */
  observe(revision: Revision): void {
    this.#floor.raise(parseRevision(revision));
  }

  /** Moves on from an endpoint that failed outside a call, such as under a watch. */
  leave(endpoint: E): void {
    this.#context.endpoints.leave(endpoint);
  }

  /** Forgets the floor and its cluster. Only for after a restore from snapshot: reads may then go back in time. */
  resetFloor(): void {
    this.#floor = new Floor();
  }

  /** Sends a read until its answer is no older than the floor, or the policy or the deadline ends it. */
  async read<R extends Reply>(send: Send<E, R>, options: GuardReadOptions = {}): Promise<R> {
    // Captured before sending. Replies to concurrent reads arrive in any order, and one that was fresh when it was
    // asked for is no violation, even if a newer one overtakes it.
    const floor = this.#floor;
    const { minRevision, at, consistency } = options;
    const fresh = minRevision === undefined ? floor.revision : newest(floor.revision, parseRevision(minRevision));
    const call = this.#begin(
      options.operation ?? "read",
      options,
      at === undefined ? fresh : parseRevision(at),
      consistency === undefined ? this.#consistency : checkConsistency(consistency),
    );

    let endpoint = this.endpoint;
    let recovery: Recovery<E> | undefined;
    while (true) {
      const attempt = new GuardedAttempt(call.consistency, call.required, floor);
      let reply: R;
      try {
        const timeoutMs = this.#attemptTimeout(call, recovery);
        reply = accept(await this.#context.waits.for(send(endpoint, attempt), timeoutMs, call.signal));
      } catch (error) {
        attempt.abandon();
        if (!(error instanceof EndpointError)) throw error;
        endpoint = await (recovery ??= new Recovery(this.#context, call)).afterFailure(endpoint, error);
        continue;
      }
      if (isOlder(reply.revision, call.required)) {
        endpoint = await (recovery ??= new Recovery(this.#context, call)).afterViolation(endpoint, reply.revision);
        continue;
      }
      // Only an endpoint that did better is worth moving to; a wrong minRevision moves nobody.
      if (recovery) this.#context.endpoints.switchTo(endpoint);
      floor.raise(reply.revision);
      return reply;
    }
  }

  /** Sends a write, and raises the floor to its answer. It is sent again only if it certainly was not applied. */
  async write<R extends Reply>(send: Send<E, R>, options: CallOptions = {}): Promise<R> {
    const floor = this.#floor;
    const call = this.#begin(options.operation ?? "write", options, floor.revision, "linearizable");
    const { waits } = this.#context;

    let endpoint = this.endpoint;
    let recovery: Recovery<E> | undefined;
    this.#writing++;
    try {
      while (true) {
        const attempt = new GuardedAttempt(call.consistency, call.required, floor);
        try {
          const answer = send(endpoint, attempt);
          let outcome = await waits.for(answer, this.#attemptTimeout(call, recovery), call.signal);
          if (outcome === TIMED_OUT && attempt.sent) {
            // Only this endpoint can tell the outcome, so wait on, but keep time for the caller to investigate.
            this.leave(endpoint);
            outcome = await waits.for(answer, (call.deadline - performance.now()) / 2, call.signal);
          }
          const reply = accept(outcome);
          floor.raise(reply.revision);
          return reply;
        } catch (error) {
          attempt.abandon();
          if (error instanceof ClosedError && attempt.sent) throw outcomeUnknown(call, endpoint, error);
          if (!(error instanceof EndpointError)) throw error;
          if (attempt.sent && !error.notApplied) {
            this.leave(endpoint);
            throw outcomeUnknown(call, endpoint, error);
          }
          endpoint = await (recovery ??= new Recovery(this.#context, call)).afterFailure(endpoint, error);
        }
      }
    } finally {
      if (--this.#writing === 0) this.#onLastWrite?.();
    }
  }

  /** Refuses new calls, gives writes under way a second to finish, and ends the rest with `ClosedError`. */
  close(): Promise<void> {
    return this.#closing ??= this.#drain();
  }

  async #drain(): Promise<void> {
    const { waits } = this.#context;
    if (this.#writing > 0) await waits.for(new Promise<void>((done) => this.#onLastWrite = done), CLOSING_GRACE_MS);
    waits.close();
  }

  #begin(operation: string, { signal, deadline }: CallOptions, required: Revision, consistency: Consistency): Call {
    if (this.#closing) throw closedError();
    throwIfAborted(signal);
    const now = performance.now();
    deadline ??= now + this.#timeoutMs;
    if (deadline <= now) throw new ClusterError(`The ${operation} timed out before its next request could be sent`);
    return { operation, deadline, signal, floor: this.#floor.revision, required, consistency };
  }

  /** The time limit of the next attempt. It doubles with each round, so that a request that is merely slow gets through in the end. */
  #attemptTimeout(call: Call, recovery: Recovery<E> | undefined): number {
    return Math.min(this.#attemptTimeoutMs * 2 ** (recovery?.rounds ?? 0), call.deadline - performance.now());
  }
}

function accept<R extends Reply>(outcome: R | typeof TIMED_OUT): R {
  if (outcome === TIMED_OUT) throw new EndpointError("timed out with no answer", { transient: true });
  if (isRevision(outcome?.revision)) return outcome;
  throw new ResponseError(`A reply must carry a revision, but this one has ${quote(outcome?.revision)}`);
}

function outcomeUnknown({ operation }: Call, { name }: Endpoint, cause: Error): OutcomeUnknownError {
  return new OutcomeUnknownError(`The ${operation} was sent to ${name} and may have been applied: ${cause.message}`, {
    cause,
  });
}
