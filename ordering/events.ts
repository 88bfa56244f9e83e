import type { Violation } from "./violation.ts";

/** An endpoint gave a stale answer, which the caller did not see. */
export interface ViolationEvent extends Violation {
  /** Always `"violation"`. */
  readonly type: "violation";
}

/** New calls now go to another endpoint. */
export interface SwitchEvent {
  /** Always `"switch"`. */
  readonly type: "switch";
  /** The endpoint that was in use. */
  readonly from: string;
  /** The endpoint now in use. */
  readonly to: string;
}

/** An endpoint failed, and the call is being sent again. */
export interface RetryEvent {
  /** Always `"retry"`. */
  readonly type: "retry";
  /** The call, such as `"get"` or `"save"`. */
  readonly operation: string;
  /** The endpoint that failed. */
  readonly endpoint: string;
  /** The attempt that failed, from 1. */
  readonly attempt: number;
  /** How it failed. */
  readonly error: Error;
}

/** Something that a guard dealt with on its own. */
export type GuardEvent = ViolationEvent | SwitchEvent | RetryEvent;
