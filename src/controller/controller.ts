import {
  ClosedError,
  FencedError,
  InvalidError,
  type JsonObject,
  type Lock,
  type Store,
  UnsupportedError,
} from "../../mod.ts";
import { checkOptions, type ControllerOptions, type ReconcileResult, type Settings, toMs } from "./options.ts";
import { Sources } from "./sources.ts";
import { ControllerTelemetry } from "./telemetry.ts";
import { type Item, WorkQueue } from "./work_queue.ts";

/** How many deletions a replica that waits for the lock remembers, in case the holder died before it got to them. */
const MOST_REMEMBERED_DELETIONS = 10_000;
/** Runs that never wait would keep the lock from being renewed, so there is a pause after this many. */
const LONGEST_BURST = 500;
const RETRY_MS = 1000;

/**
 * Calls `reconcile` for every entry of a query, and again whenever it or a related entry changes. An id never runs
 * twice at once, and one that fails is tried again with backoff. It resolves once it has been stopped, by its signal or
 * by the store's closing, and its runs have ended.
 *
 * @example
 * ```ts
 * import { openStore } from "@ratchet/store";
 * import { runController } from "@ratchet/store/controller";
 *
 * await using store = await openStore<{ ready?: boolean }>("memory:");
 * await store.save("/planes/radius/local/providers/Shop/deployments/web", {});
 * const stop = new AbortController();
 * await runController(store, {
 *   query: { rootScope: "/planes/radius/local", resourceType: "Shop/deployments" },
 *   lock: "deployments",
 *   signal: stop.signal,
 *   async reconcile({ id, entry, store }) {
 *     if (entry?.data.ready) stop.abort();
 *     else if (entry) await store.update(id, (data) => ({ ...data, ready: true }));
 *   },
 * });
 * ```
 * @throws {InvalidError} If an option or a query is not acceptable.
 * @throws {UnsupportedError} If it is to take a lock, and the backend has none.
 */
export async function runController<T = JsonObject>(store: Store<T>, options: ControllerOptions<T>): Promise<void> {
  const settings = checkOptions(options);
  if (!settings.signal?.aborted) await new Controller(store, settings).run();
}

/** A time during which this replica works: while it holds the lock or, without one, until it is stopped. */
interface Term<T> {
  readonly store: Store<T>;
  readonly signal: AbortSignal;
  readonly lock: Lock<T> | undefined;
}

class Controller<T> {
  readonly #store: Store<T>;
  readonly #settings: Settings<T>;
  readonly #stop = new AbortController();
  readonly #queue: WorkQueue;
  readonly #sources: Sources<T>;
  readonly #telemetry: ControllerTelemetry;
  readonly #runs = new Set<Promise<void>>();
  readonly #missedDeletions = new Set<string>();
  #term: Term<T> | undefined;
  #isDispatchDue = false;
  /** How many runs have started since the last pause. */
  #burst = 0;

  constructor(store: Store<T>, settings: Settings<T>) {
    this.#store = store;
    this.#settings = settings;
    this.#queue = new WorkQueue(store.clock, settings.backoff, () => this.#scheduleDispatch());
    // Started at once, so that a replica which waits for the lock is ready to take over.
    this.#sources = new Sources(store, settings, {
      onChange: (id, isGone) => this.#term ? this.#queue.addChanged(id) : isGone && this.#rememberDeletion(id),
      onClosed: () => this.#stop.abort(new ClosedError("The store is closed")),
    });
    this.#telemetry = new ControllerTelemetry(settings.name, () => this.#queue.depth);
  }

  async run(): Promise<void> {
    const { signal } = this.#settings, stop = () => this.#stop.abort(signal!.reason);
    signal?.addEventListener("abort", stop);
    let lock: Lock<T> | undefined;
    try {
      while (!this.#stop.signal.aborted) {
        lock = await this.#acquire();
        if (!this.#stop.signal.aborted) await this.#serve(lock);
      }
    } finally {
      this.#stop.abort();
      await Promise.all(this.#runs);
      await lock?.release();
      signal?.removeEventListener("abort", stop);
      this.#queue.close();
      this.#sources.close();
      this.#telemetry.close();
    }
  }

  /** Waits for the lock, if there is one to take, until it is held or the controller is stopped. */
  async #acquire(): Promise<Lock<T> | undefined> {
    const { lock, report } = this.#settings, { signal } = this.#stop;
    while (lock && !signal.aborted) {
      try {
        return await this.#store.lock(lock.name, { ttl: lock.ttl, holder: lock.holder, signal });
      } catch (error) {
        if (error instanceof InvalidError || error instanceof UnsupportedError) throw error;
        if (!signal.aborted) report(error);
        await this.#sleep(RETRY_MS, signal);
      }
    }
  }

  /** Works until the lock is lost or the controller is stopped, and meanwhile queues every id at each resync. */
  async #serve(lock: Lock<T> | undefined): Promise<void> {
    const { resyncMs, report } = this.#settings;
    const signal = lock ? AbortSignal.any([this.#stop.signal, lock.signal]) : this.#stop.signal;
    this.#term = { store: lock?.store ?? this.#store, signal, lock };
    for (const id of this.#missedDeletions) this.#queue.addChanged(id);
    this.#missedDeletions.clear();
    this.#scheduleDispatch();
    while (!signal.aborted) {
      // The caches report their own failures.
      const ids = await this.#sources.allIds(signal).catch(() => undefined);
      for (const id of ids ?? []) this.#queue.addResynced(id);
      await this.#sleep(ids ? resyncMs || Infinity : RETRY_MS, signal);
    }
    this.#term = undefined;
    if (!this.#stop.signal.aborted) report(signal.reason);
  }

  #rememberDeletion(id: string): void {
    const missed = this.#missedDeletions;
    if (missed.add(id).size < 2 * MOST_REMEMBERED_DELETIONS) return;
    for (const oldest of missed) if (missed.delete(oldest) && missed.size === MOST_REMEMBERED_DELETIONS) break;
  }

  /** Waits for the changes that came together to be queued, so that they lead to one run. */
  #scheduleDispatch(): void {
    if (this.#isDispatchDue) return;
    this.#isDispatchDue = true;
    if (this.#burst < LONGEST_BURST) return void Promise.resolve().then(() => this.#dispatch());
    this.#burst = 0;
    this.#store.clock.setTimer(0, () => this.#dispatch());
  }

  #dispatch(): void {
    this.#isDispatchDue = false;
    const term = this.#term;
    // Reading a lock's signal checks its clock, in case this process was frozen.
    if (!term || term.lock?.signal.aborted || term.signal.aborted) return;
    for (let item; this.#runs.size < this.#settings.concurrency && (item = this.#queue.take());) {
      const run = this.#runOnce(item, term).then(() => {
        this.#runs.delete(run);
        this.#scheduleDispatch();
      });
      this.#runs.add(run);
      this.#burst++;
    }
  }

  async #runOnce(item: Item, { store, signal }: Term<T>): Promise<void> {
    const { reconcile, report } = this.#settings;
    let hasBegun = false;
    try {
      const requeueAfterMs = await this.#telemetry.measure(async () => {
        const entry = await this.#sources.find(item.id);
        hasBegun = true;
        if (signal.aborted) return 0;
        item.id = entry?.id ?? item.id;
        return requeueAfterOf(await reconcile({ id: item.id, entry, store, cache: this.#sources.cache, signal }));
      });
      this.#queue.onSuccess(item, requeueAfterMs);
    } catch (error) {
      const wasInterrupted = signal.aborted &&
        (error === signal.reason || error instanceof FencedError || error instanceof ClosedError);
      if (wasInterrupted) return this.#queue.onSuccess(item, 0);
      report(error, item.id);
      // What is no id will never be one.
      if (!hasBegun && error instanceof InvalidError) this.#queue.onSuccess(item);
      else this.#queue.onFailure(item);
    }
  }

  #sleep(ms: number, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = () => (cancel(), signal.removeEventListener("abort", wake), resolve());
      const cancel = this.#store.clock.setTimer(ms, wake);
      signal.addEventListener("abort", wake);
    });
  }
}

function requeueAfterOf(result: ReconcileResult | void): number | undefined {
  const seconds = result?.requeueAfter;
  return seconds === undefined ? undefined : toMs("requeueAfter", seconds);
}
