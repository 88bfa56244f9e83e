import type { EndpointError } from "./errors.ts";
import type { Floor } from "./floor.ts";
import type { Lineage } from "./lineage.ts";
import type { Consistency } from "./policy.ts";
import type { Reply, Revision } from "./revision.ts";
import type { Endpoint } from "./sticky_endpoints.ts";

/** One try of one call on one endpoint: what the guard tells the code that sends it. */
export interface Attempt {
  /** Who must answer a read. Always `"linearizable"` for a write. */
  readonly consistency: Consistency;
  /** The oldest revision that the guard will accept, for servers that can be told so. */
  readonly minRevision: Revision;
  /** Aborts when the guard stops waiting: on a time-out, the caller's signal, or `close`. */
  readonly signal: AbortSignal;
  /** Whether the guard has stopped waiting. A request that has not left by then must never leave. */
  readonly abandoned: boolean;
  /** Called when the guard stops waiting. For hot paths, where `signal` costs too much. */
  onAbandon: (() => void) | undefined;
  /**
   * Whether the request may have reached the server. It starts as `true`. Clear it while a write is queued or
   * connecting, so that a time-out then is a plain failure and not an unknown outcome. Set it as the write leaves.
   */
  sent: boolean;
  /** When the call gives up, on the clock of `performance.now()`. */
  readonly deadline?: number;
  /**
   * Set this before a write leaves, to let the guard find out what became of it. It is asked if the reply is lost, and
   * after any refusal other than a `TooLargeError`, since a proxy may have sent an earlier copy.
   */
  receipt?: Receipt;
  /** Set this to let the guard tell a slow attempt from a dead one. Without it, time limits count from the start. */
  progress?: Progress;
  /**
   * Reports which cluster the endpoint belongs to. Call it before a write leaves, and on each reply to a read. Where
   * a failover can lose writes, give the `lineage` too, and also on each reply to a write.
   * @throws {EndpointError} If it is not the cluster, or the history, that the floor comes from.
   */
  identify(clusterId: string, lineage?: Lineage): void;
}

/** The signs of life of an attempt. Times are on the clock of `performance.now()`, and are read only if it is slow. */
export interface Progress {
  /** When it last moved bytes, or when the queue that it waits in last moved. */
  readonly movedAt: number;
  /** Until when silence is to be expected, because a large request is on its way. */
  readonly quietUntil: number;
}

/** A way to find out what became of one write. */
export interface Receipt {
  /**
   * Whether `settle` always finds the outcome, and stops a write that has not applied yet. The guard then also calls it
   * while the reply is merely late, and goes on until the call's deadline.
   */
  readonly isConclusive?: boolean;
  /**
   * Asks one endpoint about the write. It may be called again, also on another. It throws `EndpointError` to have
   * another endpoint tried, and anything else if the outcome cannot be known.
   */
  settle(endpoint: Endpoint, attempt: Attempt): Promise<Settlement>;
}

/** What became of a write. Its revision is the endpoint's. */
export interface Settlement extends Reply {
  /** The reply that was lost. Absent if the write has not applied and never will, so that it may be sent again. */
  readonly reply?: Reply;
}

/** The guard's own {@linkcode Attempt}. */
export class GuardedAttempt implements Attempt {
  readonly consistency: Consistency;
  readonly minRevision: Revision;
  abandoned = false;
  onAbandon: (() => void) | undefined = undefined;
  sent = true;
  receipt: Receipt | undefined = undefined;
  progress: Progress | undefined = undefined;
  /** Why the last attempt of the same write failed. */
  previousFailure: EndpointError | undefined = undefined;
  readonly deadline: number | undefined;
  readonly #floor: Floor;
  #controller: AbortController | undefined;

  constructor(consistency: Consistency, minRevision: Revision, floor: Floor, deadline?: number) {
    this.consistency = consistency;
    this.minRevision = minRevision;
    this.#floor = floor;
    this.deadline = deadline;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.abandoned) this.#controller.abort();
    return this.#controller.signal;
  }

  identify(clusterId: string, lineage?: Lineage): void {
    this.#floor.identify(clusterId, lineage);
  }

  abandon(): void {
    if (this.abandoned) return;
    this.abandoned = true;
    this.#controller?.abort();
    this.onAbandon?.();
  }
}
