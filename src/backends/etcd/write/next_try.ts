import type { Attempt } from "../../../../ordering/attempt.ts";
import { previousTry, TryAgainError } from "../../../../ordering/try_again.ts";
import type { EndpointErrorOptions } from "../../../../ordering/errors.ts";

/** How a write's next request must differ from the one that failed. */
export interface Changes {
  /** The most writes that may share it. */
  readonly mostSharing?: number;
  readonly withoutReceipt?: boolean;
}

/** Asks the guard to send some writes again, once it has settled them. */
export class NextTry extends TryAgainError {
  constructor(message: string, readonly changes: Changes, options: EndpointErrorOptions) {
    super(message, options);
  }
}

/** What the last attempt of the same write asked for, if this is its next try. */
export function changesFor(attempt: Attempt): Changes | undefined {
  const failure = previousTry(attempt);
  return failure instanceof NextTry ? failure.changes : undefined;
}
