import { type Attempt, GuardedAttempt } from "./attempt.ts";
import { EndpointError } from "./errors.ts";

/**
 * A write's request failed for a reason that the next one can avoid, such as a rival or an expired token. The endpoint
 * is well, so the guard stays on it, and reports no retry. It still settles the write before it sends it again.
 */
export class TryAgainError extends EndpointError {
  override name = "EndpointError";
}

/** The error that ended the attempt before this one, if it was of this kind. It can carry what the backend learnt. */
export function previousTry(attempt: Attempt): TryAgainError | undefined {
  const failure = attempt instanceof GuardedAttempt ? attempt.previousFailure : undefined;
  return failure instanceof TryAgainError ? failure : undefined;
}
