import { type Clock, REAL_CLOCK } from "../../clock.ts";
import { DeniedError } from "../../errors.ts";

const GRACE_MS = 30_000;

/**
 * Lets something that was once let in, such as a watch, outlast a short denial. A password that is being rotated, or a
 * role that is being replaced, is refused for a moment.
 */
export class DenialGrace {
  #deniedSince: number | undefined;

  constructor(private readonly clock: Clock = REAL_CLOCK) {}

  /** Takes note of a failure, and tells whether it is a denial that may still pass. */
  covers(error: unknown): boolean {
    if (!(error instanceof DeniedError)) {
      this.reset();
      return false;
    }
    const now = this.clock.now();
    this.#deniedSince ??= now;
    return now - this.#deniedSince <= GRACE_MS;
  }

  /** Call this when the denial has been waited out on the caller's behalf. */
  spend(): void {
    this.#deniedSince = -Infinity;
  }

  /** Call this once the server has let the caller in again. */
  reset(): void {
    this.#deniedSince = undefined;
  }
}
