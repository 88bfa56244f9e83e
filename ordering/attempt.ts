import type { Floor } from "./floor.ts";
import type { Consistency } from "./policy.ts";
import type { Revision } from "./revision.ts";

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
   * connecting, so that a time-out then is a plain failure and not an unknown outcome.
   */
  sent: boolean;
  /**
   * Reports which cluster the endpoint belongs to. Call it before a write leaves, and on each reply to a read.
   * @throws {EndpointError} If it is not the cluster that the floor comes from.
   */
  identify(clusterId: string): void;
}

/** The guard's own {@linkcode Attempt}. */
export class GuardedAttempt implements Attempt {
  readonly consistency: Consistency;
  readonly minRevision: Revision;
  abandoned = false;
  onAbandon: (() => void) | undefined = undefined;
  sent = true;
  readonly #floor: Floor;
  #controller: AbortController | undefined;

  constructor(consistency: Consistency, minRevision: Revision, floor: Floor) {
    this.consistency = consistency;
    this.minRevision = minRevision;
    this.#floor = floor;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.abandoned) this.#controller.abort();
    return this.#controller.signal;
  }

  identify(clusterId: string): void {
    this.#floor.identify(clusterId);
  }

  abandon(): void {
    this.abandoned = true;
    this.#controller?.abort();
    this.onAbandon?.();
  }
}
