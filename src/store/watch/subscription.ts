import { onAbort, throwIfAborted } from "../../../ordering/abort.ts";
import { ClosedError } from "../../errors.ts";
import type { ReadOptions } from "../api/call_options.ts";
import type { Call, Session } from "../session/session.ts";

const UNSUBSCRIBED = Symbol("the reader left");
const DONE = { done: true, value: undefined } as const;

/**
 * An iterator over an endless generator, which ends when the reader leaves, the signal aborts or the store closes. A
 * generator cannot do that alone, since its `return` waits behind a `next` that may never come.
 */
export class Subscription<V> implements AsyncIterableIterator<V> {
  readonly #lifetime = new AbortController();
  readonly #start: () => AsyncGenerator<V>;
  #values: AsyncGenerator<V> | undefined;
  #finished = false;

  constructor(
    session: Session,
    options: ReadOptions,
    open: (call: Call & { signal: AbortSignal }) => AsyncGenerator<V>,
  ) {
    const { signal } = this.#lifetime;
    const end = (reason: unknown) => this.#lifetime.abort(reason);
    // The arguments are read now, since the caller may go on to change them. What is wrong with them waits for `next`.
    try {
      const call = session.begin("watch", options);
      const values = open({ ...call, signal });
      this.#start = () => {
        session.begin("watch", call);
        if (call.signal) onAbort(signal, onAbort(call.signal, end));
        onAbort(signal, session.onHistoryEnd((reason) => end(reason instanceof ClosedError ? UNSUBSCRIBED : reason)));
        return values;
      };
    } catch (error) {
      this.#start = () => {
        throw error;
      };
    }
  }

  async next(): Promise<IteratorResult<V>> {
    if (this.#finished) return DONE;
    const { signal } = this.#lifetime;
    try {
      throwIfAborted(signal);
      const result = await (this.#values ??= this.#start()).next();
      throwIfAborted(signal);
      return result;
    } catch (error) {
      const reason = signal.aborted ? signal.reason : error;
      await this.return();
      if (reason === UNSUBSCRIBED) return DONE;
      throw reason;
    }
  }

  return(): Promise<IteratorResult<V>> {
    this.#finished = true;
    this.#lifetime.abort(UNSUBSCRIBED);
    this.#values?.return(undefined).catch(() => {});
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
