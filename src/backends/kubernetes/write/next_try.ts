import type { Attempt } from "../../../../ordering/attempt.ts";
import { previousTry, TryAgainError } from "../../../../ordering/try_again.ts";
import { backoffMs } from "../../../../ordering/waits.ts";

/** The server says that the object has changed. A copy of the same request may have changed it, so the guard asks. */
export class RivalError extends TryAgainError {
  /** How many times in a row this write has met one. */
  readonly count: number;

  constructor(attempt: Attempt, options: { notApplied?: boolean } = {}) {
    const previous = previousTry(attempt);
    const count = previous instanceof RivalError ? previous.count : 0;
    super("others kept changing the object", { ...options, retryAfterMs: conflictPauseMs(count) });
    this.count = count + 1;
  }
}

/** A full etcd has refused to update an object. It would delete the whole of it, which the next try does. */
export class DeleteInsteadError extends TryAgainError {}

export function conflictPauseMs(earlierConflicts: number): number {
  return backoffMs(earlierConflicts, 4, 128);
}
