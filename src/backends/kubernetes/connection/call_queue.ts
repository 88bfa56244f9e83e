/** Lets a number of requests run at once, and queues the rest. */
export class CallQueue {
  #running = 0;
  /** A call that takes several requests goes on before another starts. In a burst, none would otherwise finish. */
  readonly #continuing: (() => void)[] = [];
  readonly #starting: (() => void)[] = [];
  readonly #started = new WeakSet<AbortSignal>();

  /** The requests of one call have one signal. */
  async run<R>(capacity: number, call: AbortSignal, send: () => Promise<R>): Promise<R> {
    const waiting = this.#started.has(call) ? this.#continuing : this.#starting;
    if (this.#running < capacity) this.#running++;
    else await new Promise<void>((turn) => waiting.push(turn));
    this.#started.add(call);
    try {
      return await send();
    } finally {
      const next = this.#continuing.shift() ?? this.#starting.shift();
      if (next) next();
      else this.#running--;
    }
  }
}
