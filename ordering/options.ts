import type { Receipt } from "./attempt.ts";
import { InvalidError } from "./errors.ts";
import type { GuardEvent } from "./events.ts";
import { OptionNames } from "./option_names.ts";
import { checkConsistency, checkDecision, type Consistency, type Policy } from "./policy.ts";
import { quote } from "./quote.ts";
import { isThenable } from "./realms.ts";
import type { Revision } from "./revision.ts";

export const DEFAULT_TIMEOUT_MS = 10_000;
const DEFAULT_ATTEMPT_TIMEOUT_MS = 2000;
/** Timers overflow past this, and fire at once. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/** How reads are kept in order, and how long a call may take. */
export interface OrderingOptions {
  /**
   * Who answers a read that does not say.
   * @default {"linearizable"}
   */
  consistency?: Consistency;
  /**
   * What to do about an answer that is older than the floor.
   * @default {"switch-endpoint"}
   */
  onViolation?: Policy;
  /**
   * The time limit of one call, retries included.
   * @default {10000}
   */
  timeoutMs?: number;
  /**
   * How long a silent endpoint is given before the next is tried. It doubles once all have been tried.
   * @default {2000, or a third of `timeoutMs` if that is less}
   */
  attemptTimeoutMs?: number;
  /**
   * Whether an attempt that is much slower than usual gets a second one, on another endpoint, within a budget. A write
   * is hedged only if it has a conclusive receipt.
   * @default {true on etcd, and otherwise false}
   */
  hedge?: boolean;
}

/** Options for `OrderingGuard`. */
export interface GuardOptions extends OrderingOptions {
  /**
   * Hears of violations, switches and retries. What it throws is ignored.
   * @default {undefined}
   */
  onEvent?: (event: GuardEvent) => void;
}

/** Options for one call through a guard. */
export interface CallOptions {
  /**
   * The call's name in errors and events.
   * @default {"read" or "write"}
   */
  operation?: string;
  /**
   * Ends the call with the signal's reason. A write that was already sent may still be applied.
   * @default {undefined}
   */
  signal?: AbortSignal;
  /**
   * When to give up, on the clock of `performance.now()`, so that several requests can share one time limit.
   * @default {`timeoutMs` from now}
   */
  deadline?: number;
}

/** Options for one write through a guard. */
export interface GuardWriteOptions extends CallOptions {
  /**
   * Settles a lost reply, unless the attempt was given a receipt of its own.
   * @default {a lost reply is an `OutcomeUnknownError`}
   */
  receipt?: Receipt;
}

/** Options for one read through a guard. */
export interface GuardReadOptions extends CallOptions {
  /**
   * Who answers this read.
   * @default {the guard's}
   */
  consistency?: Consistency;
  /**
   * Refuses answers older than this, as well as those older than the floor. It does not raise the floor.
   * @default {"0"}
   */
  minRevision?: Revision;
  /**
   * The read is of this exact revision, so any endpoint that has reached it will do, whatever the floor.
   * @default {undefined}
   */
  at?: Revision;
}

export const GUARD_OPTIONS: OptionNames = new OptionNames([
  "consistency",
  "onViolation",
  "timeoutMs",
  "attemptTimeoutMs",
  "hedge",
  "onEvent",
]);
const CALL_OPTIONS = new OptionNames(["operation", "signal", "deadline"]);
export const READ_OPTIONS: OptionNames = CALL_OPTIONS.and("consistency", "minRevision", "at");
export const WRITE_OPTIONS: OptionNames = CALL_OPTIONS.and("receipt");

export function checkGuardOptions(options: GuardOptions): Required<GuardOptions> {
  GUARD_OPTIONS.check(options);
  const { consistency = "linearizable", onViolation = "switch-endpoint", hedge = false, onEvent } = options;
  const timeoutMs = checkDuration("timeoutMs", options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
  const attemptTimeoutMs = options.attemptTimeoutMs ?? Math.min(DEFAULT_ATTEMPT_TIMEOUT_MS, timeoutMs / 3);
  return {
    consistency: checkConsistency(consistency),
    onViolation: typeof onViolation === "function" ? onViolation : checkDecision(onViolation),
    timeoutMs,
    attemptTimeoutMs: checkDuration("attemptTimeoutMs", attemptTimeoutMs),
    hedge: checkSwitch("hedge", hedge),
    onEvent: (event) => notify(onEvent, event),
  };
}

/** Calls a listener and ignores what it throws, since an observer must not change the outcome of a call. */
export function notify<T>(listener: ((event: T) => unknown) | undefined, event: T): void {
  try {
    const result = listener?.(event);
    if (isThenable(result)) result.then(undefined, () => {});
  } catch { /* ignored, as documented */ }
}

export function checkSwitch(name: string, value: unknown): boolean {
  if (typeof value === "boolean") return value;
  throw new InvalidError(`${name} must be true or false, not ${quote(value)}`);
}

export function checkDuration(name: string, ms: unknown): number {
  if (typeof ms === "number" && ms > 0 && ms <= LONGEST_TIMEOUT_MS) return ms;
  throw new InvalidError(`${name} must be above 0 and at most ${LONGEST_TIMEOUT_MS} milliseconds, not ${quote(ms)}`);
}
