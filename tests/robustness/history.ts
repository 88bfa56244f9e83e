// What a round records. It is plain JSON, so that a client can live in another process.
import type { Consistency } from "../../mod.ts";

/** The one clock counts microseconds, and never gives the same tick twice. */
export const TICKS_PER_MS = 1000;

/** A counter holds only `count`, so rival increments send the very same bytes. Any other value has a unique `tag`. */
export interface Value {
  tag?: string;
  color?: number;
  /** The tag of the value that an update started from. */
  parent?: string;
  count?: number;
  /** The seconds that it was saved with. An update keeps them. */
  ttl?: number;
}

/** An entry as a client saw it. */
export interface Seen {
  key: string;
  revision: number;
  value: Value;
  etag?: string;
}

/** One key, or the keys of one group, perhaps of one color only. */
export interface View {
  key?: string;
  /** The part of a key before its slash. Most keys have none. */
  group?: string;
  color?: number;
}

/** A read in a transaction and, once it has been made, its answer. */
export interface Observation {
  op: "get" | "query" | "count";
  view: View;
  limit?: number;
  items?: Seen[];
  count?: number;
}

/** A lock that a client has acquired. */
export interface Fence {
  token: number;
  /** Whether the server checks it in the same step as a write. */
  isAtomic: boolean;
}

const WRITES = ["create", "save", "update", "increment", "delete", "append", "deleteAll", "cascade"] as const;

export interface Request {
  op: "get" | "query" | "count" | typeof WRITES[number] | "transact" | "lock" | "tryLock" | "release";
  key?: string;
  value?: Value;
  /** The precondition: this ETag if there is one, and otherwise this revision. */
  expect?: { revision: number; etag?: string };
  hint?: Seen;
  /** A delete that reads first. */
  validate?: boolean;
  /** It bears on reads only. A write is always linearizable. */
  consistency?: Consistency;
  minRevision?: number;
  view?: View;
  limit?: number;
  cached?: boolean;
  /** What a transaction reads: one by one, or all `together`. */
  reads?: Observation[];
  together?: boolean;
  /** What it then writes. A key without a value is deleted, if it is there. */
  writes?: { key: string; value?: Value }[];
  /** The lock whose store makes the call. */
  fence?: Fence;
  /** When the call's signal aborts. With 0, it has aborted before the call. */
  abortAfterMs?: number;
}

export interface SeenPage {
  revision: number;
  items: Seen[];
  remaining?: number;
}

export interface Failure {
  /** A `StoreError`'s code, `"aborted"` for the signal's reason, `"killed"` if the client's process died, or `"untyped"`. */
  error?: string;
  message?: string;
}

export interface Outcome extends Failure {
  /** `store.revision` as the call began. */
  floor?: number;
  entry?: Seen;
  /** Those that came before any error. */
  pages?: SeenPage[];
  /** Of a count, a `deleteAll` or a cascade. */
  count?: number;
  /** Of a transaction or a `deleteAll`. For a cascade, `store.revision` as it returned. */
  revision?: number;
  /** What each run of a transaction read. */
  runs?: Observation[][];
  acquired?: Fence;
}

/** `call` and `return` are ticks. */
export interface Operation extends Request, Outcome {
  client: string;
  call: number;
  return: number;
}

export interface Delivery {
  type: "added" | "modified" | "deleted" | "bookmark";
  revision: number;
  key?: string;
  value?: Value;
}

export interface Sighting extends Delivery {
  client: string;
  at: number;
}

/** One watch, through all its resumptions from cursors. */
export interface WatchRecord extends Failure {
  client: string;
  call: number;
  view: View;
  consistency: Consistency;
  /** Absent if it starts with the current state. */
  after?: number;
  events: Sighting[];
  /** The tick at which it ended with its error. */
  failedAt?: number;
  /** A revision that it failed to reach although every fault had ended. */
  stalledBefore?: number;
}

/** What the server's own log says happened. A change without a value is a deletion. */
export interface Change {
  key: string;
  revision: number;
  value?: Value;
}

/**
 * The worst that a fault does. In a `"graceful"` one no call may fail. In a `"failover"` every client can still reach a
 * quorum, by some endpoint. In an `"outage"` some client may reach none.
 */
export type Impact = "graceful" | "failover" | "outage";

/** What a fault did. */
export interface Effect {
  impact: Impact;
  /** The errors that it has given a reason for, such as `"denied"` if it answered some request with a 403. */
  excuses?: string[];
}

/** A fault, from the tick at which it began to that at which it was mended. */
export interface FaultRecord extends Effect {
  kind: string;
  from: number;
  to: number;
}

/** What sets a backend apart, for the workload and the checker. */
export interface Traits {
  /** It cannot write two keys together, or make one key's write depend on another. */
  writesOneKey?: boolean;
  /** The clients' time limit, if it promises to settle every lost reply within that while it has a quorum. */
  settlesWithinMs?: number;
  /** A replica may show a write that is still under way before the primary does. Only its own reader is held to that. */
  replicasLead?: boolean;
}

export interface History {
  traits: Traits;
  faults: FaultRecord[];
  operations: Operation[];
  watches: WatchRecord[];
  /** Every change to the round's keys, in the server's order. */
  changes: Change[];
  /** The server's revision after the round. */
  end: number;
  /** The highest revision that has been compacted. */
  compacted: number;
  /** The revisions made by each Kubernetes create of which a copy arrived again after the object had been deleted. */
  recreations?: number[];
}

export function groupOf(key: string): string {
  return key.slice(0, Math.max(0, key.indexOf("/")));
}

/** Whether it deletes many entries of the group that its view names. */
export function isBulk({ op }: Request): boolean {
  return op === "deleteAll" || op === "cascade";
}

export function isWrite({ op, writes }: Request): boolean {
  return op === "transact" ? writes!.length > 0 : (WRITES as readonly string[]).includes(op);
}

/** Whether a write may have been applied, or may yet be, although it failed. */
export function isUnknown(operation: Operation): boolean {
  const { error, abortAfterMs } = operation;
  const mayHaveLeft = error === "outcome_unknown" || error === "killed" || (error === "aborted" && abortAfterMs !== 0);
  return mayHaveLeft && isWrite(operation);
}
