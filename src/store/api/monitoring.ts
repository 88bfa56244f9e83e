import type { GuardEvent } from "../../../ordering/events.ts";
import type { Revision } from "../../../ordering/revision.ts";

/** A watch or a cache lost its stream, and will resume from where it was. */
export interface ReconnectEvent {
  /** Always `"reconnect"`. */
  readonly type: "reconnect";
  /** The endpoint that served the stream. */
  readonly endpoint: string;
  /** How the stream failed. */
  readonly error: Error;
}

/** A watch starts after a revision that the server has not reached, and is silent until it does. */
export interface WaitingEvent {
  /** Always `"waiting"`. */
  readonly type: "waiting";
  /** The endpoint that serves the watch. */
  readonly endpoint: string;
  /** The revision that the watch starts after. */
  readonly after: Revision;
  /** The revision that the server has. */
  readonly revision: Revision;
}

/** Something that the store dealt with on its own. */
export type StoreEvent = GuardEvent | ReconnectEvent | WaitingEvent;

/** How many events of each type there have been. */
export interface Counters {
  /** Stale answers that were caught. */
  violations: number;
  /** Moves to another endpoint. */
  switches: number;
  /** Requests that were sent again after a failure. */
  retries: number;
  /** Watch streams that were lost. */
  reconnects: number;
}

/** How one endpoint is doing. */
export interface EndpointStatus {
  /** The endpoint's name. */
  endpoint: string;
  /** Whether it answered, belongs to this cluster, and reports no trouble. */
  healthy: boolean;
  /** Whether the store's reads go to it now. */
  current: boolean;
  /** The revision that it has reached, if it answered. */
  revision?: Revision;
  /** How many revisions it is behind the newest known, be that another endpoint's or the floor. */
  lag?: number;
  /** The server's version. */
  version?: string;
  /** Whether it leads the cluster, where there are leaders. */
  leader?: boolean;
  /** Its part in a cluster of a primary and its replicas. */
  role?: "primary" | "replica";
  /** Why it is not healthy. */
  error?: string;
}
