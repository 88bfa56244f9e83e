import type { Attempt, Progress } from "../../../../ordering/attempt.ts";

/** Whoever waits for a statement. */
export type Caller = Pick<Attempt, "abandoned" | "progress">;

/** The caller of work that belongs to no one call. It gives up once the work has been silent for some time. */
export class PatientCaller implements Caller, Progress {
  progress: Progress | undefined = undefined;
  readonly #began = performance.now();
  readonly #silentMs: number;
  #hasGivenUp = false;

  constructor(silentMs: number) {
    this.#silentMs = silentMs;
  }

  get movedAt(): number {
    return Math.max(this.#began, this.progress?.movedAt ?? 0);
  }

  get quietUntil(): number {
    return this.progress?.quietUntil ?? 0;
  }

  get abandoned(): boolean {
    // Others' large requests excuse only as much again, since they may be stuck too.
    const excusedMs = Math.min(Math.max(this.quietUntil - this.movedAt, 0), this.#silentMs);
    this.#hasGivenUp ||= performance.now() > this.movedAt + excusedMs + this.#silentMs;
    return this.#hasGivenUp;
  }
}
