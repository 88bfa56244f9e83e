import type { Attempt } from "../attempt.ts";
import type { Waits } from "../waits.ts";

/** Long enough to read and deliver the replies that have arrived. */
const READING_MS = 100;
/** A slow link may pause for this long while it is still carrying an attempt. */
const MOVING_MS = 750;

/** How long an attempt has been silent. Hedges and time limits count from its last sign of life, not from its start. */
export class Silence {
  constructor(
    private readonly attempt: Attempt,
    private readonly began: number,
    private readonly deadline: number,
    private readonly waits: Waits,
  ) {}

  /** When the attempt last moved. A stall of this process is no silence of the server's. */
  get since(): number {
    return Math.max(this.began, this.attempt.progress?.movedAt ?? 0, this.waits.resumedAt);
  }

  /** Whether it has moved since it began, and just now. */
  get isMoving(): boolean {
    const movedAt = this.attempt.progress?.movedAt ?? 0;
    return movedAt - this.began > MOVING_MS && performance.now() - movedAt < MOVING_MS;
  }

  /** When it will have been silent for half of the time that it had left. */
  get halfway(): number {
    return (this.since + this.deadline) / 2;
  }

  /** The deadline, unless this process was stalled then. A reply that came meanwhile must get the chance to be read. */
  get end(): number {
    const { began, deadline, waits } = this;
    return Math.max(deadline, Math.min(waits.resumedAt + READING_MS, deadline + (deadline - began)));
  }

  /** When it will have been silent for `ms` more than its size explains. Size excuses half of its time at most. */
  lastsUntil(ms: number): number {
    const { since, deadline } = this;
    const excusedUntil = Math.min((this.attempt.progress?.quietUntil ?? 0) + ms, (since + deadline) / 2);
    return Math.min(Math.max(since + ms, excusedUntil), deadline);
  }
}
