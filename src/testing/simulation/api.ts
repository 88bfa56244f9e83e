import type { Consistency } from "../../../ordering/policy.ts";
import type { Revision } from "../../../ordering/revision.ts";
import type { HistoryOptions } from "../../backends/history.ts";

/** Options for {@linkcode SimulatedCluster}. */
export interface SimulatedClusterOptions extends HistoryOptions {
  /**
   * The number of members, named `member-1`, `member-2` and so on.
   * @default {3}
   */
  members?: number;
  /**
   * Whether writes have receipts, as on etcd, so that a call returns its true result after a lost reply.
   * @default {false}
   */
  receipts?: boolean;
}

/** A request that reached a member, whatever came of it. */
export interface SimulatedRequest {
  /** The member's name. */
  readonly member: string;
  /** The method of the backend contract. */
  readonly method: "get" | "range" | "write" | "deleteMany" | "deleteSelected" | "commit" | "watch" | "status";
  /** The consistency that it asked for. */
  readonly consistency: Consistency;
}

/** Options for {@linkcode SimulatedMember.loseNextReply}. */
export interface LostReplyOptions {
  /**
   * Whether the write is carried out before the connection breaks. The client cannot tell.
   * @default {true}
   */
  applied?: boolean;
  /**
   * Runs before the client hears of the failure: the place for a competing write.
   * @default {undefined}
   */
  meanwhile?: () => unknown;
}

/** One member of a {@linkcode SimulatedCluster}. It is in one state at a time, which lasts until the next command. */
export interface SimulatedMember {
  /** Its name in errors, events and `status()`. */
  readonly name: string;
  /** The revision that it has reached. */
  readonly revision: Revision;

  /** Stops replication to it. Its serializable reads and watches go stale, while the quorum still serves the rest. */
  lag(): void;
  /** Brings a stale member up to the present. It stays in its state, so it falls behind again at the next write. */
  catchUp(): void;
  /** Partitions it from the others. It answers serializable reads from what it has, and refuses the rest, watches too. */
  cutOff(): void;
  /** Takes it down. It refuses every call, and its watches fail. */
  stop(): void;
  /** Makes it go silent. Calls and watches wait until it is healed, or their callers give up. */
  hang(): void;
  /** Makes it healthy and up to date, and cancels the faults that are still pending. */
  heal(): void;

  /** Fails its next call, without effect. By default the error is one that sends the store to another member. */
  failNextCall(error?: Error): void;
  /** Fails its open watches. By default the error is one that makes the store resume them. */
  failWatches(error?: Error): void;
  /** Breaks the connection under its next write. */
  loseNextReply(options?: LostReplyOptions): void;
  /**
   * Breaks the connection under its next write, and leaves the request in the network.
   * @returns A function that lets the request arrive at last.
   */
  delayNextWrite(): () => Promise<void>;
}
