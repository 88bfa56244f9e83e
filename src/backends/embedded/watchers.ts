import { closedError } from "../../../ordering/waits.ts";
import type { Change, ChangeBatch, ChangeStream, WatchRequest } from "../../backend.ts";
import { ChangeQueue } from "../change_queue.ts";
import { checkNotCompacted } from "../history.ts";
import { type Log, toChange } from "./log.ts";

const BATCH_BYTES = 1024 * 1024;
const BATCH_CHANGES = 1000;
/**
 * The least time between progress notifications. Sending one per revision to a thousand idle watchers would cost more
 * than the write.
 */
const PROGRESS_INTERVAL_MS = 500;

/**
 * Serves the watches of one log. As in etcd, an unsynced watcher reads its own backlog, and the synced ones share one
 * read of each new change.
 */
export class Watchers {
  readonly #log: Log;
  readonly #pollMs: number;
  readonly #poll: () => void;
  readonly #synced = new Map<ChangeQueue, WatchRequest>();
  #published = 0;
  #progressAt = 0;
  #closed = false;
  #timer: ReturnType<typeof setInterval> | undefined;

  /** `sweep` deletes what has expired. It runs every `pollMs` while anyone watches, as does a look for new changes. */
  constructor(log: Log, pollMs: number, sweep: () => void) {
    this.#log = log;
    this.#pollMs = pollMs;
    this.#poll = () => {
      try {
        sweep();
      } catch { /* The next poll tries again, and calls meet the error themselves. */ }
      this.publish();
    };
  }

  /** Starts a watch, or throws `CompactedError` if its revision is too old. */
  open(request: WatchRequest): ChangeStream {
    const head = this.#log.read((head) => head);
    checkNotCompacted(head, Number(request.after));
    return {
      openedAt: String(head.revision),
      [Symbol.asyncIterator]: () => this.#stream(request),
      requestProgress: () => this.publish(),
    };
  }

  /** Sends the changes that are new in the log to the synced watchers. */
  publish(): void {
    if (this.#synced.size === 0) return;
    try {
      for (let batch; (batch = this.#batchAfter(this.#published));) {
        this.#published = Number(batch.revision);
        for (const [queue, { selection, keepUp }] of this.#synced) {
          const changes = batch.changes.filter(({ key }) => selection.matches(key));
          if (changes.length > 0 || keepUp) queue.push({ changes, revision: batch.revision });
        }
      }
      if (performance.now() < this.#progressAt) return;
      this.#progressAt = performance.now() + PROGRESS_INTERVAL_MS;
      for (const queue of this.#synced.keys()) queue.push({ changes: [], revision: String(this.#published) });
    } catch (error) {
      this.#endAll(error);
    }
  }

  close(): void {
    this.#closed = true;
    this.#endAll(closedError());
  }

  #endAll(error: unknown): void {
    for (const queue of this.#synced.keys()) queue.end(error);
  }

  async *#stream(request: WatchRequest): AsyncGenerator<ChangeBatch> {
    let position = Number(request.after);
    while (!request.signal.aborted) {
      if (this.#closed) throw closedError();
      const batch = this.#batchAfter(position);
      if (!batch) return yield* this.#addSynced(request, position);
      position = Number(batch.revision);
      yield batch;
    }
  }

  /** Adds a watcher that has caught up. The next batch may start before `position`; the store drops the repeats. */
  #addSynced(request: WatchRequest, position: number): ChangeQueue {
    const queue = new ChangeQueue(request.signal, () => {
      this.#synced.delete(queue);
      if (this.#synced.size === 0) clearInterval(this.#timer);
    });
    if (this.#synced.size === 0) {
      this.#published = Math.min(position, this.#log.read((head) => head.revision));
      this.#timer = setInterval(this.#poll, this.#pollMs);
    }
    this.#synced.set(queue, request);
    return queue;
  }

  #batchAfter(position: number): ChangeBatch | undefined {
    return this.#log.read((head) => {
      if (position >= head.revision) return undefined;
      checkNotCompacted(head, position);
      const changes: Change[] = [];
      let bytes = 0, revision = position;
      for (const change of this.#log.changesAfter(position)) {
        if (change.revision > revision && (bytes > BATCH_BYTES || changes.length >= BATCH_CHANGES)) break;
        revision = change.revision;
        bytes += (change.before?.value.length ?? 0) + (change.after?.value.length ?? 0);
        changes.push(toChange(change));
      }
      return { changes, revision: String(changes.length > 0 ? revision : head.revision) };
    });
  }
}
