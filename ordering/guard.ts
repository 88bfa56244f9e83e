import { throwIfAborted } from "./abort.ts";
import { type Call, type GuardContext, type Send, STILL_MOVING } from "./calls/call.ts";
import { Hedging } from "./calls/hedging.ts";
import type { Writes } from "./calls/pending_write.ts";
import { read } from "./calls/read.ts";
import { write } from "./calls/write.ts";
import { ClusterError } from "./errors.ts";
import { Floor } from "./floor.ts";
import type { Lineage } from "./lineage.ts";
import {
  type CallOptions,
  checkGuardOptions,
  type GuardOptions,
  type GuardReadOptions,
  type GuardWriteOptions,
  READ_OPTIONS,
  WRITE_OPTIONS,
} from "./options.ts";
import { checkConsistency, type Consistency } from "./policy.ts";
import { newest, parseRevision, type Reply, type Revision } from "./revision.ts";
import { type Endpoint, StickyEndpoints } from "./sticky_endpoints.ts";
import { closedError, Waits } from "./waits.ts";

/** How long `close` lets writes that are under way learn their outcome. */
const CLOSING_GRACE_MS = 1000;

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
  /** The context of serializable reads, which is another only if there are replicas. */
  readonly #serializable: GuardContext<E>;
  readonly #consistency: Consistency;
  readonly #timeoutMs: number;
  readonly #writes: Writes = { count: 0, onLast: undefined, wereAllowed: false };
  #floor = new Floor();
  #closing: Promise<void> | undefined;

  /** Starts on the first of `endpoints`. */
  constructor(endpoints: readonly E[], options: GuardOptions = {}) {
    const { consistency, onViolation, timeoutMs, attemptTimeoutMs, hedge, onEvent } = checkGuardOptions(options);
    const waits = new Waits();
    const newContext = (primary?: GuardContext<E>): GuardContext<E> => {
      const sticky = new StickyEndpoints(endpoints, onEvent);
      const hedging = hedge ? new Hedging(sticky, attemptTimeoutMs) : undefined;
      return { endpoints: sticky, waits, policy: onViolation, attemptTimeoutMs, hedging, emit: onEvent, primary };
    };
    this.#context = newContext();
    this.#serializable = endpoints.some((one) => one?.replicationRole) ? newContext(this.#context) : this.#context;
    this.#consistency = consistency;
    this.#timeoutMs = timeoutMs;
  }

  /** The floor: the highest revision seen, or `"0"` before the first answer. */
  get revision(): Revision {
    return this.#floor.revision;
  }

  /** The cluster that the floor belongs to, once an attempt has identified one. */
  get clusterId(): string | undefined {
    return this.#floor.clusterId;
  }

  /** The history that the floor belongs to, once an attempt has given a lineage. */
  get lineage(): Lineage | undefined {
    return this.#floor.lineage;
  }

  /** Whether the endpoints are a primary and its replicas. See {@linkcode Endpoint.replicationRole}. */
  get hasReplicas(): boolean {
    return this.#serializable !== this.#context;
  }

  /** The endpoint that the next read will try first. */
  get endpoint(): E {
    return this.#contextFor(this.#consistency).endpoints.current;
  }

  /** Raises the floor to a revision that was learnt some other way, such as from a watch. */
  observe(revision: Revision): void {
    this.#floor.raise(parseRevision(revision));
  }

  /** Moves on from an endpoint that failed outside a call, such as under a watch. */
  leave(endpoint: E): void {
    this.#serializable.endpoints.leave(endpoint);
  }

  /** Replaces the endpoints, as when the cluster's members have changed. It stays on the one in use, if it can. */
  setEndpoints(endpoints: readonly E[]): void {
    for (const context of new Set([this.#context, this.#serializable])) context.endpoints.replace(endpoints);
  }

  /** Forgets the floor and its cluster. Only for after a restore from snapshot: reads may then go back in time. */
  resetFloor(): void {
    this.#floor = new Floor();
  }

  /** Sends a read until its answer is no older than the floor, or the policy or the deadline ends it. */
  read<R extends Reply>(send: Send<E, R>, options: GuardReadOptions = {}): Promise<R> {
    // Neither this nor `write` is async, since each async layer adds a tenth to what a call allocates.
    try {
      const call = this.#beginRead(options), context = this.#contextFor(call.consistency);
      if (context.primary) context.endpoints.preferFirst();
      return read(context, call, send, context.endpoints.current, call.began);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Sends a write, and raises the floor to its answer. It is sent again only if it certainly was not applied. Once it
   * has left, only a receipt or `notApplied` can tell that.
   */
  write<R extends Reply>(send: Send<E, R>, options: GuardWriteOptions = {}): Promise<R> {
    try {
      WRITE_OPTIONS.check(options);
      const call = this.#begin(options.operation ?? "write", options, this.#floor.furthest, "linearizable");
      return write(this.#context, call, send, options.receipt, this.#writes);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Refuses new calls, gives writes under way a second to finish, and ends the rest with `ClosedError`. */
  close(): Promise<void> {
    return this.#closing ??= this.#drain();
  }

  async #drain(): Promise<void> {
    const { waits } = this.#context;
    if (this.#writes.count > 0) {
      await waits.for(new Promise<void>((done) => this.#writes.onLast = done), CLOSING_GRACE_MS);
    }
    waits.close();
  }

  #contextFor(consistency: Consistency): GuardContext<E> {
    return consistency === "serializable" ? this.#serializable : this.#context;
  }

  #beginRead(options: GuardReadOptions): Call {
    READ_OPTIONS.check(options);
    // Captured before sending. Replies to concurrent reads arrive in any order, and one that was fresh when it was
    // asked for is no violation, even if a newer one overtakes it.
    const { minRevision, at } = options;
    const consistency = options.consistency === undefined ? this.#consistency : checkConsistency(options.consistency);
    const floor = consistency === "linearizable" ? this.#floor.furthest : this.#floor.revision;
    const fresh = minRevision === undefined ? floor : newest(floor, parseRevision(minRevision));
    return this.#begin(options.operation ?? "read", options, at === undefined ? fresh : parseRevision(at), consistency);
  }

  #begin(operation: string, { signal, deadline }: CallOptions, required: Revision, consistency: Consistency): Call {
    if (this.#closing) throw closedError();
    throwIfAborted(signal);
    const began = performance.now();
    deadline ??= began + this.#timeoutMs;
    if (deadline <= began) throw new ClusterError(`The ${operation} timed out before its next request could be sent`);
    const floor = this.#floor;
    return { operation, began, deadline, signal, floor, floorAtStart: floor.furthest, required, consistency };
  }
}

/** Whether a read failed for lack of time while its reply was arriving, so that a smaller one may succeed. */
export function ranOutOfTime(error: unknown): boolean {
  return error instanceof ClusterError && error.errors.some((failure) => failure.error === STILL_MOVING);
}
