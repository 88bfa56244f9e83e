import { nextTurn } from "../../../ordering/next_turn.ts";
import { closedError } from "../../../ordering/waits.ts";
import type { Change, ChangeBatch, ChangeStream, WatchRequest } from "../../backend.ts";
import { ChangeQueue } from "../change_queue.ts";
import { checkNotCompacted } from "../history.ts";
import { ChangeReader, type Recipient } from "./change_reader.ts";
import type { ChangeHeader, Log } from "./log.ts";
import { Pacer } from "./pacer.ts";

/**
 * The least time between progress notifications. Sending one per revision to a thousand idle watchers would cost more
 * than the write.
 */
const PROGRESS_INTERVAL_MS = 500;

/** One watch, with the changes that have been read for it and not yet delivered. */
class Watcher implements Recipient {
  changes: Change[] = [];
  /** The revision up to which it has been given every change. */
  position: number;

  constructor(readonly request: WatchRequest) {
    this.position = Number(request.after);
  }

  wants({ key, revision }: ChangeHeader): boolean {
    return revision > this.position && this.request.selection.matches(key);
  }

  takeBatch(revision: number): ChangeBatch {
    const { changes } = this;
    this.changes = [];
    this.position = Math.max(this.position, revision);
    return { changes, revision: String(revision) };
  }
}

/**
 * Serves the watches of one log. As in etcd, an unsynced watcher reads its own backlog, and the synced ones share one
 * read of each new change. Both read in steps, between which the event loop runs.
 */
export class Watchers {
  readonly #log: Log;
  readonly #pollMs: number;
  readonly #sweep: () => void;
  readonly #pacer = new Pacer();
  readonly #synced = new Map<Watcher, ChangeQueue>();
  /** Reads for the synced watchers, while there are any. */
  #reader: ChangeReader | undefined;
  #hasNextStep = false;
  #progressAt = 0;
  #closed = false;
  #timer: ReturnType<typeof setInterval> | undefined;

  /** `sweep` deletes what has expired. It runs every `pollMs` while anyone watches, as does a look for new changes. */
  constructor(log: Log, pollMs: number, sweep: () => void) {
    this.#log = log;
    this.#pollMs = pollMs;
    this.#sweep = sweep;
  }

  /** The revision up to which the synced watchers have been served. It is infinite if there are none. */
  get published(): number {
    return this.#reader?.revision ?? Infinity;
  }

  /** Starts a watch, or throws `CompactedError` if its revision is too old. */
  open(request: WatchRequest): ChangeStream {
    const head = this.#log.read((head) => head);
    checkNotCompacted(head, Number(request.after));
    return {
      openedAt: String(head.revision),
      [Symbol.asyncIterator]: () => this.#stream(new Watcher(request)),
      requestProgress: () => this.publish(),
    };
  }

  /** Sends the changes that are new in the log to the synced watchers: one step now, and the rest in later turns. */
  publish(): void {
    if (this.#hasNextStep || this.#publishStep()) return;
    this.#hasNextStep = true;
    nextTurn().then(() => {
      this.#hasNextStep = false;
      this.publish();
    });
  }

  /** Sends all that is new before it returns, however much that is. */
  publishAll(): void {
    let isDone = false;
    while (!isDone) isDone = this.#publishStep();
  }

  close(): void {
    this.#closed = true;
    this.#endAll(closedError());
  }

  /** Tells whether nothing is left to publish. */
  #publishStep(): boolean {
    const reader = this.#reader;
    if (!reader) return true;
    try {
      const before = reader.revision;
      const isAtEnd = reader.step({ [Symbol.iterator]: () => this.#synced.keys() });
      if (!reader.isWithinRevision) this.#deliver(reader.revision, reader.revision > before);
      return isAtEnd;
    } catch (error) {
      this.#endAll(error);
      return true;
    }
  }

  #deliver(revision: number, hasAdvanced: boolean): void {
    const isProgressDue = performance.now() >= this.#progressAt;
    if (isProgressDue) this.#progressAt = performance.now() + PROGRESS_INTERVAL_MS;
    else if (!hasAdvanced) return;
    for (const [watcher, queue] of this.#synced) {
      if (isProgressDue || watcher.changes.length > 0 || watcher.request.keepUp) {
        queue.push(watcher.takeBatch(revision));
      }
    }
  }

  #poll(): void {
    try {
      this.#sweep();
    } catch { /* The next poll tries again, and calls meet the error themselves. */ }
    this.publish();
  }

  #endAll(error: unknown): void {
    for (const queue of this.#synced.values()) queue.end(error);
  }

  async *#stream(watcher: Watcher): AsyncGenerator<ChangeBatch> {
    const reader = new ChangeReader(this.#log, watcher.position);
    while (!watcher.request.signal.aborted) {
      const { batch, queue } = await this.#pacer.run(() => this.#replayStep(watcher, reader));
      if (batch) yield batch;
      if (queue) return yield* queue;
    }
  }

  /** A watcher joins the synced ones in the very step that finds no more to read, so that no change comes between. */
  #replayStep(watcher: Watcher, reader: ChangeReader): { batch?: ChangeBatch; queue?: ChangeQueue } {
    if (watcher.request.signal.aborted) return {};
    if (this.#closed) throw closedError();
    const isAtEnd = reader.step([watcher]);
    if (reader.isWithinRevision) return {};
    if (reader.revision > watcher.position) return { batch: watcher.takeBatch(reader.revision) };
    return isAtEnd ? { queue: this.#addSynced(watcher) } : {};
  }

  #addSynced(watcher: Watcher): ChangeQueue {
    if (!this.#reader) {
      // A watch may start in the future, and the next one to join may not.
      const latest = this.#log.read((head) => head.revision);
      this.#reader = new ChangeReader(this.#log, Math.min(watcher.position, latest));
      this.#timer = setInterval(() => this.#poll(), this.#pollMs);
    }
    const queue = new ChangeQueue(watcher.request.signal, () => this.#removeSynced(watcher));
    this.#synced.set(watcher, queue);
    return queue;
  }

  #removeSynced(watcher: Watcher): void {
    this.#synced.delete(watcher);
    if (this.#synced.size > 0) return;
    clearInterval(this.#timer);
    this.#reader = undefined;
  }
}
