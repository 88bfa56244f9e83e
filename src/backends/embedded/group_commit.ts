import type { Attempt } from "../../../ordering/attempt.ts";
import { nextTurn } from "../../../ordering/next_turn.ts";
import { NoSpaceError, TooLargeError } from "../../errors.ts";
import type { Mutations } from "./mutations.ts";

/**
 * The most writes in one commit. It is far below the default history, so that watchers are served, and other processes
 * get the lock, before their revision is compacted.
 */
export const MAX_GROUP_SIZE = 512;

interface PendingWrite {
  readonly apply: (mutations: Mutations) => unknown;
  readonly attempt: Attempt;
  readonly resolve: (reply: never) => void;
  readonly reject: (error: unknown) => void;
}

/** Runs `work` in one transaction of the log, and commits it. */
export type Transact = <R>(work: (mutations: Mutations) => R) => R;

/** Commits the writes of one turn of the event loop together, so that they share one sync to disk. */
export class GroupCommit {
  readonly #transact: Transact;
  readonly #groupSize: number;
  readonly #mustWait: () => boolean;
  #writes: PendingWrite[] = [];

  /** While `mustWait` holds, the next commit is put off from turn to turn. */
  constructor(transact: Transact, groupSize: number, mustWait: () => boolean) {
    this.#mustWait = mustWait;
    this.#transact = transact;
    this.#groupSize = groupSize;
  }

  /** Whether any write is waiting for its commit. */
  get isPending(): boolean {
    return this.#writes.length > 0;
  }

  /** Queues a write, and resolves to its reply once its group has been committed. */
  submit<R>(apply: (mutations: Mutations) => R, attempt: Attempt): Promise<R> {
    attempt.sent = false;
    return new Promise((resolve, reject) => {
      if (this.#writes.push({ apply, attempt, resolve, reject }) === 1) nextTurn().then(() => this.#flush());
    });
  }

  #flush(): void {
    const count = this.#mustWait() ? 0 : this.#groupSize;
    const writes = this.#writes.splice(0, count).filter((write) => !write.attempt.abandoned);
    if (this.#writes.length > 0) nextTurn().then(() => this.#flush());
    if (writes.length > 0) this.#commit(writes);
  }

  #commit(writes: PendingWrite[]): void {
    for (const write of writes) write.attempt.sent = true;
    try {
      const replies = this.#transact((mutations) => writes.map((write) => write.apply(mutations)));
      writes.forEach((write, i) => write.resolve(replies[i] as never));
    } catch (error) {
      // The group was rolled back. One write that does not fit must not fail those that do.
      const mayBeOneWrite = writes.length > 1 && (error instanceof NoSpaceError || error instanceof TooLargeError);
      for (const write of writes) mayBeOneWrite ? this.#commit([write]) : write.reject(error);
    }
  }
}
