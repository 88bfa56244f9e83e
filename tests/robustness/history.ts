// What a round records. It is plain JSON, so that a client can live in another process.
import type { Consistency } from "../../mod.ts";

/** A counter holds only `count`, so rival increments send the very same bytes. Any other value has a unique `tag`. */
export interface Value {
  tag?: string;
  color?: number;
  /** The tag of the value that an update started from. */
  parent?: string;
  count?: number;
}

/** An entry as a client saw it. */
export interface Seen {
  key: string;
  revision: number;
  value: Value;
  etag?: string;
}

/** One key, the keys of one color, or everything. */
export interface View {
  key?: string;
  color?: number;
}

export interface Request {
  op: "get" | "query" | "create" | "save" | "update" | "increment" | "delete";
  key?: string;
  value?: Value;
  /** The precondition: this ETag if there is one, and otherwise this revision. */
  expect?: { revision: number; etag?: string };
  hint?: Seen;
  /** A delete that reads first. */
  validate?: boolean;
  /** Absent for a write, which is always linearizable. */
  consistency?: Consistency;
  minRevision?: number;
  view?: View;
  limit?: number;
  cached?: boolean;
}

export interface SeenPage {
  revision: number;
  items: Seen[];
  remaining?: number;
}

export interface Failure {
  /** A `StoreError`'s code, `"killed"` if the client's process died, or `"untyped"`. */
  error?: string;
  message?: string;
}

export interface Outcome extends Failure {
  /** `store.revision` as the call began. */
  floor?: number;
  entry?: Seen;
  /** Those that came before any error. */
  pages?: SeenPage[];
}

/** `call` and `return` are ticks of the one logical clock. */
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
  /** A revision that it failed to reach although every fault had ended. */
  stalledBefore?: number;
}

/** What the server's own log says happened. A change without a value is a deletion. */
export interface Change {
  key: string;
  revision: number;
  value?: Value;
}

export interface History {
  operations: Operation[];
  watches: WatchRecord[];
  /** Every change to the round's keys, in the server's order. */
  changes: Change[];
  /** The server's revision after the round. */
  end: number;
  /** The highest revision that has been compacted. */
  compacted: number;
}

export function isRead({ op }: Request): boolean {
  return op === "get" || op === "query";
}

export function isUnknown(operation: Operation): boolean {
  return !isRead(operation) && (operation.error === "outcome_unknown" || operation.error === "killed");
}
