import { nextTurn } from "../../../ordering/next_turn.ts";

/** A promise that knows whether anyone has asked for its outcome. `await` calls `then` on any promise but a plain one. */
class ObservedPromise<R> extends Promise<R> {
  isObserved = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  override then<A = R, B = never>(
    onFulfilled?: ((value: R) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.isObserved = true;
    return super.then(onFulfilled, onRejected);
  }
}

/** The calls of one run of a transaction, so that one which the function forgot to await is not lost. */
export class OpenCalls {
  readonly #pending = new Set<Promise<void>>();
  readonly #failures: { readonly error: unknown; readonly wasSeen: () => boolean }[] = [];
  #hasReturned = false;

  add<R>(work: Promise<R>, isWrite: boolean): Promise<R> {
    const given = new ObservedPromise<R>((resolve, reject) => void work.then(resolve, reject));
    // Marks it as handled, without observing it: its failure is reported by `finish`.
    const ended: Promise<void> = Promise.prototype.then.call(given, () => {}, (error) => {
      // A write that fails after the function has returned is one that the function cannot have allowed for.
      const isLate = isWrite && this.#hasReturned;
      this.#failures.push({ error, wasSeen: () => given.isObserved && !isLate });
    }).then(() => void this.#pending.delete(ended));
    this.#pending.add(ended);
    return given;
  }

  /** Waits for the calls that are still running, and those that follow from them. It throws a failure that none saw. */
  async finish(): Promise<void> {
    this.#hasReturned = true;
    while (this.#pending.size > 0) {
      await Promise.all(this.#pending);
      await nextTurn();
    }
    const unseen = this.#failures.find(({ wasSeen }) => !wasSeen());
    if (unseen) throw unseen.error;
  }
}
