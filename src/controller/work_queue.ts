import type { Clock } from "../../mod.ts";

/** While changes are waiting, one run in this many still goes to a resync, so that neither starves. */
const RESYNC_SHARE = 8;
/** A change cuts a backoff to this. It does not end it, or a run that writes and then fails would loop at full speed. */
const BACKOFF_AFTER_CHANGE_MS = 1000;

/** One id that is waiting, running or delayed. Any other has no item. */
export interface Item {
  id: string;
  isRunning: boolean;
  /** It changed while it ran. */
  isDirty: boolean;
  failures: number;
  failedAt: number;
  delay: { readonly due: number; readonly cancel: () => void } | undefined;
}

/** A first-in, first-out queue that holds each item once. */
class UniqueQueue extends Set<Item> {
  // A new iterator would step over every deleted slot again.
  #iterator: Iterator<Item> | undefined;

  shift(): Item {
    let next = this.#iterator?.next();
    if (!next || next.done) next = (this.#iterator = this.values()).next();
    this.delete(next.value);
    return next.value;
  }
}

/** The ids that need a run. Each is queued once, and is never handed out while it runs. */
export class WorkQueue {
  readonly #clock: Clock;
  readonly #backoff: { readonly firstMs: number; readonly longestMs: number };
  readonly #onReady: () => void;
  readonly #items = new Map<string, Item>();
  readonly #changed = new UniqueQueue();
  readonly #resynced = new UniqueQueue();
  #taken = 0;

  constructor(clock: Clock, backoff: { firstMs: number; longestMs: number }, onReady: () => void) {
    this.#clock = clock;
    this.#backoff = backoff;
    this.#onReady = onReady;
  }

  /** How many ids are ready to run. */
  get depth(): number {
    return this.#changed.size + this.#resynced.size;
  }

  addChanged(id: string): void {
    const item = this.#items.get(keyOf(id)) ?? this.#newItem(id);
    if (item.isRunning) item.isDirty = true;
    else if (item.failures > 0 && item.delay) this.#shortenBackoff(item);
    else this.#enqueue(item, this.#changed);
  }

  /** Queues an id behind those that have changed, unless it is already on its way or is backing off. */
  addResynced(id: string): void {
    const item = this.#items.get(keyOf(id)) ?? this.#newItem(id);
    if (!item.isRunning && item.failures === 0 && !this.#changed.has(item)) this.#enqueue(item, this.#resynced);
  }

  /** The next id to run. Hand it back to `onSuccess` or `onFailure`. */
  take(): Item | undefined {
    if (this.depth === 0) return undefined;
    const isResyncsTurn = this.#changed.size === 0 || (this.#resynced.size > 0 && ++this.#taken % RESYNC_SHARE === 0);
    const item = (isResyncsTurn ? this.#resynced : this.#changed).shift();
    item.isRunning = true;
    item.isDirty = false;
    return item;
  }

  onSuccess(item: Item, requeueAfterMs?: number): void {
    item.isRunning = false;
    item.failures = 0;
    if (item.isDirty) this.#enqueue(item, this.#changed);
    else if (requeueAfterMs !== undefined) this.#delay(item, requeueAfterMs);
    else this.#items.delete(keyOf(item.id));
  }

  onFailure(item: Item): void {
    const { firstMs, longestMs } = this.#backoff;
    item.isRunning = false;
    item.failedAt = this.#clock.now();
    // The jitter spreads out ids that failed together, and never lengthens a wait.
    this.#delay(item, Math.min(firstMs * 2 ** item.failures++, longestMs) * (1 - Math.random() / 4));
    if (item.isDirty) this.#shortenBackoff(item);
  }

  /** Stops the timers. */
  close(): void {
    for (const { delay } of this.#items.values()) delay?.cancel();
  }

  #newItem(id: string): Item {
    const item = { id, isRunning: false, isDirty: false, failures: 0, failedAt: 0, delay: undefined };
    this.#items.set(keyOf(id), item);
    return item;
  }

  #enqueue(item: Item, queue: UniqueQueue): void {
    item.delay?.cancel();
    item.delay = undefined;
    if (queue === this.#changed) this.#resynced.delete(item);
    queue.add(item);
    this.#onReady();
  }

  #delay(item: Item, ms: number): void {
    item.delay?.cancel();
    const cancel = this.#clock.setTimer(ms, () => this.#enqueue(item, this.#changed));
    item.delay = { due: this.#clock.now() + ms, cancel };
  }

  #shortenBackoff(item: Item): void {
    const due = item.failedAt + BACKOFF_AFTER_CHANGE_MS, now = this.#clock.now();
    if (due <= now) this.#enqueue(item, this.#changed);
    else if (due < item.delay!.due) this.#delay(item, due - now);
  }
}

/** The same for every spelling of an id. */
function keyOf(id: string): string {
  return id.toLowerCase().replace(/\/$/, "");
}
