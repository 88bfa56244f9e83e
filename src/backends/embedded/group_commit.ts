import { setImmediate } from "node:timers";
import type { Attempt } from "../../../ordering/attempt.ts";
import { NoSpaceError, TooLargeError } from "../../errors.ts";
import type { Mutations } from "./mutations.ts";

/** Small enough that watchers get a turn, and other processes the lock, well within the history. */
export const LARGEST_GROUP = 512;

interface Job {
  readonly apply: (mutations: Mutations) => unknown;
  readonly attempt: Attempt;
  readonly resolve: (reply: never) => void;
  readonly reject: (error: unknown) => void;
}

export type Transact = <R>(work: (mutations: Mutations) => R) => R;

/** Commits the writes of one turn of the event loop together, so that they share one sync to disk. */
export class GroupCommit {
  readonly #transact: Transact;
  readonly #groupSize: number;
  #jobs: Job[] = [];

  constructor(transact: Transact, groupSize: number) {
    this.#transact = transact;
    this.#groupSize = groupSize;
  }

  get isPending(): boolean {
    return this.#jobs.length > 0;
  }

  submit<R>(apply: (mutations: Mutations) => R, attempt: Attempt): Promise<R> {
    attempt.sent = false;
    return new Promise((resolve, reject) => {
      if (this.#jobs.push({ apply, attempt, resolve, reject }) === 1) setImmediate(() => this.#flush());
    });
  }

  #flush(): void {
    const jobs = this.#jobs.splice(0, this.#groupSize).filter((job) => !job.attempt.abandoned);
    if (this.#jobs.length > 0) setImmediate(() => this.#flush());
    if (jobs.length > 0) this.#commit(jobs);
  }

  #commit(jobs: Job[]): void {
    for (const job of jobs) job.attempt.sent = true;
    try {
      const replies = this.#transact((mutations) => jobs.map((job) => job.apply(mutations)));
      jobs.forEach((job, i) => job.resolve(replies[i] as never));
    } catch (error) {
      // The group was rolled back. One write that does not fit must not fail those that do.
      const mayBeOneWrite = jobs.length > 1 && (error instanceof NoSpaceError || error instanceof TooLargeError);
      for (const job of jobs) mayBeOneWrite ? this.#commit([job]) : job.reject(error);
    }
  }
}
