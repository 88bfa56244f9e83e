import type { Cache, Consistency, Counters, Lock, Store, StoreError, WatchEvent } from "../../../mod.ts";
import { measureUsage, type Usage } from "../growth.ts";
import type { Delivery, Failure, Outcome, Request, Value, View } from "../history.ts";
import { Calls, seen } from "./calls.ts";
import { idOf, nameOf } from "./ids.ts";
import { GROUPS } from "./requests.ts";

/** Short, so that a fault can outlast it. */
const LOCK_TTL = 2;
const ABORTED = new Error("The workload aborted the call");

export interface WatchStart {
  view: View;
  consistency: Consistency;
  after?: string;
}

/** With neither an event nor an error, the watch was closed. */
export interface WatchStep extends Failure {
  event?: Delivery;
  cursor?: string;
}

/** One store, here or in another process. */
export interface Client {
  /** Changes when the process is replaced, since a new store has seen nothing. */
  readonly name: string;
  beginRound(round: number, cached: View): Promise<void>;
  perform(request: Request): Promise<Outcome>;
  /** The next event of a watch, which starts at `start` if it is not open. */
  next(watch: number, start: WatchStart): Promise<WatchStep>;
  closeWatch(watch: number): Promise<void>;
  /** Closes the round's cache and deletes its entries. */
  endRound(): Promise<void>;
  inspect(): Promise<{ counters: Counters; usage?: Usage }>;
  close(): Promise<void>;
}

/** A store in this process, with its watches, its cache and its locks. */
export class StoreClient implements Client {
  readonly name: string;
  readonly #store: Store<Value>;
  readonly #hasOwnProcess: boolean;
  readonly #watches = new Map<number, AsyncIterableIterator<WatchEvent<Value>>>();
  /** By token. They are kept after their release, since a deposed holder goes on writing. */
  readonly #locks = new Map<number, Lock<Value>>();
  #calls!: Calls;
  #cache?: Cache<Value, object>;
  #round = 0;

  constructor(name: string, store: Store<Value>, { hasOwnProcess = false } = {}) {
    this.name = name;
    this.#store = store;
    this.#hasOwnProcess = hasOwnProcess;
  }

  beginRound(round: number, cached: View): Promise<void> {
    this.#round = round;
    this.#calls = new Calls(this.#store, round);
    this.#cache = this.#calls.collectionOf(cached).cache(this.#calls.queryOf(cached), { indexes: ["color"] });
    return Promise.resolve();
  }

  async perform(request: Request): Promise<Outcome> {
    const outcome: Outcome = { floor: Number(this.#store.revision) };
    const { op, fence } = request, signal = signalFor(request), lock = fence && this.#locks.get(fence.token);
    // The lock was acquired by the process that this one replaced.
    if (fence && !lock) return { error: "fenced" };
    try {
      if (op === "lock" || op === "tryLock") outcome.acquired = await this.#acquire(op, signal);
      else if (op === "release") await lock!.release();
      else {await (lock ? new Calls(lock.store, this.#round) : this.#calls).perform(
          request,
          outcome,
          this.#cache!,
          signal,
        );}
    } catch (error) {
      Object.assign(outcome, failureOf(error));
    }
    return outcome;
  }

  async next(id: number, { view, ...options }: WatchStart): Promise<WatchStep> {
    if (!this.#watches.has(id)) {
      const target = view.key ? idOf(this.#round, view.key) : this.#calls.queryOf(view);
      this.#watches.set(id, this.#calls.collectionOf(view).watch(target, options));
    }
    try {
      const { done, value: event } = await this.#watches.get(id)!.next();
      if (done) return {};
      const { type, cursor } = event;
      return {
        event: { type, ...type === "bookmark" ? { revision: Number(event.revision) } : seen(event.entry) },
        cursor,
      };
    } catch (error) {
      return failureOf(error);
    }
  }

  async closeWatch(id: number): Promise<void> {
    const watch = this.#watches.get(id);
    this.#watches.delete(id);
    await watch?.return?.();
  }

  async endRound(): Promise<void> {
    await this.#cache?.close();
    this.#locks.clear();
    // Only housekeeping: no later round looks at these keys.
    const clear = (view: View) => this.#calls.collectionOf(view).deleteAll(this.#calls.queryOf(view));
    await Promise.allSettled([
      ...["", "scope", "scopes", ...GROUPS].map((group) => clear({ group })),
      this.#store.delete(idOf(this.#round, "scope/root")),
    ]);
  }

  async inspect(): Promise<{ counters: Counters; usage?: Usage }> {
    // This connects to every endpoint, so that the number of sockets does not depend on the latest fault.
    await this.#store.status();
    return { counters: this.#store.counters, usage: this.#hasOwnProcess ? await measureUsage() : undefined };
  }

  close(): Promise<void> {
    return this.#store.close();
  }

  async #acquire(op: "lock" | "tryLock", signal?: AbortSignal): Promise<Outcome["acquired"]> {
    const lock = await this.#store[op](nameOf(this.#round), { ttl: LOCK_TTL, signal });
    if (!lock) return undefined;
    this.#locks.set(Number(lock.token), lock);
    return { token: Number(lock.token), isAtomic: lock.fenced };
  }
}

function signalFor({ abortAfterMs }: Request): AbortSignal | undefined {
  if (abortAfterMs === undefined) return undefined;
  if (abortAfterMs === 0) return AbortSignal.abort(ABORTED);
  const controller = new AbortController();
  Deno.unrefTimer(Number(setTimeout(() => controller.abort(ABORTED), abortAfterMs)));
  return controller.signal;
}

function failureOf(error: unknown): Failure {
  if (error === ABORTED) return { error: "aborted" };
  if (isStoreError(error)) return { error: error.code, message: error.message };
  return { error: "untyped", message: (error as Error)?.stack ?? String(error) };
}

/** It goes by the name of the class, since another checkout's store has classes of its own. */
function isStoreError(error: unknown): error is StoreError {
  for (let link = error; link instanceof Error; link = Object.getPrototypeOf(link)) {
    if (link.constructor.name === "StoreError") return true;
  }
  return false;
}
