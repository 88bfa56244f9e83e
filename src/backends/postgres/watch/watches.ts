/**
 * Watches on Postgres, which poll the log: `NOTIFY` reaches no replica, and `LISTEN` does not survive a pooler. A watch
 * that is behind reads its own backlog, at its reader's pace. Those that have caught up share one poll.
 *
 * @module
 */
import type { Attempt } from "../../../../ordering/attempt.ts";
import { lostWritesError } from "../../../../ordering/floor.ts";
import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import { closedError } from "../../../../ordering/waits.ts";
import type { ChangeBatch, ChangeStream, WatchRequest } from "../../../backend.ts";
import { asStreamError, ChangeQueue } from "../../change_queue.ts";
import { checkNotCompacted } from "../../history.ts";
import { PatientCaller } from "../connection/caller.ts";
import type { Host } from "../connection/host.ts";
import type { State } from "../connection/state.ts";
import type { Expiry } from "../write/expiry.ts";
import { readChanges } from "./changes.ts";
import { LagCheck } from "./lag_check.ts";

/** The pause after a poll that found a change. It doubles with each that finds none. */
const SHORTEST_PAUSE_MS = 2;
/** The least time between reports of progress to a watch that has not asked for them. */
const PROGRESS_INTERVAL_MS = 500;
/** How long a host may be silent over one batch. It doubles after each failure, so that a huge revision gets through. */
const FIRST_TIMEOUT_MS = 1500, LONGEST_TIMEOUT_MS = 60_000;
/** The most revisions that a watch may be behind as it joins the shared poll. */
const MOST_BEHIND = 1000;

/** One open watch. */
interface Watcher {
  readonly request: WatchRequest;
  readonly attempt: Attempt;
  /** The revision up to which the log has been read for it. */
  position: Revision;
  /** The revision that its reader was last told of, and when the next report of progress is due. */
  told: Revision;
  tellAt: number;
}

/** The watches on one host. */
export class Watches {
  readonly #host: Host;
  readonly #expiry: Expiry;
  readonly #lag: LagCheck;
  readonly #synced = new Map<Watcher, ChangeQueue>();
  #pauseMs = SHORTEST_PAUSE_MS;
  #timeoutMs = FIRST_TIMEOUT_MS;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isPolling = false;

  constructor(host: Host, expiry: Expiry) {
    this.#host = host;
    this.#expiry = expiry;
    this.#lag = new LagCheck(host);
  }

  async open(request: WatchRequest, attempt: Attempt): Promise<ChangeStream> {
    const watcher = { request, attempt, position: request.after, told: request.after, tellAt: 0 };
    const { state } = await this.#host.readPast(
      attempt.minRevision,
      attempt,
      () => this.#host.call("status", [], attempt),
    );
    if (!attempt.abandoned) this.#check(watcher, state);
    return {
      openedAt: state.revision,
      [Symbol.asyncIterator]: () => this.#stream(watcher),
      requestProgress: () => {
        watcher.tellAt = 0;
        this.wake();
      },
    };
  }

  /** Polls soon, since there is reason to expect a change. */
  wake(): void {
    const wasResting = this.#pauseMs > SHORTEST_PAUSE_MS;
    this.#pauseMs = SHORTEST_PAUSE_MS;
    if (wasResting || !this.#timer) this.#schedule(0);
  }

  close(): void {
    for (const queue of this.#synced.values()) queue.end(closedError());
  }

  async *#stream(watcher: Watcher): AsyncGenerator<ChangeBatch> {
    const { request } = watcher;
    while (!request.signal.aborted) {
      const { state, batch } = await this.#read(watcher.position, [request]).catch((error) => {
        throw asStreamError(error);
      });
      if (request.signal.aborted) return;
      this.#check(watcher, state);
      if (isOlder(watcher.position, batch.revision)) {
        watcher.position = batch.revision;
        watcher.told = batch.revision;
        yield batch;
      }
      if (isOlder(batch.revision, state.revision) || request.signal.aborted) continue;
      // A reader that has dwelt on the batch is behind again, and would hold the others back.
      if (Number(this.#host.state!.revision) - Number(watcher.position) > MOST_BEHIND) continue;
      return yield* this.#join(watcher);
    }
  }

  #join(watcher: Watcher): ChangeQueue {
    const queue = new ChangeQueue(watcher.request.signal, () => {
      this.#synced.delete(watcher);
      if (this.#synced.size === 0) this.#schedule(0);
    });
    this.#synced.set(watcher, queue);
    this.wake();
    return queue;
  }

  #schedule(ms: number): void {
    clearTimeout(this.#timer);
    this.#timer = this.#synced.size > 0 && !this.#isPolling ? setTimeout(this.#poll, ms) : undefined;
  }

  readonly #poll = async (): Promise<void> => {
    const watchers = [...this.#synced];
    const after = watchers.map(([{ position }]) => position).reduce((a, b) => isOlder(a, b) ? a : b);
    this.#isPolling = true;
    this.#pauseMs = Math.min(this.#pauseMs * 2, this.#host.settings.pollMs);
    let isBehind = false;
    try {
      const { state, batch } = await this.#read(after, watchers.map(([{ request }]) => request));
      for (const [watcher, queue] of watchers) {
        if (this.#synced.has(watcher)) this.#deliver(watcher, queue, state, batch);
      }
      if (batch.changes.length > 0) this.#pauseMs = SHORTEST_PAUSE_MS;
      isBehind = isOlder(batch.revision, state.revision);
      if (state.mayHaveExpired) this.#expiry.sweepFor(this.#host).then((swept) => swept !== "none" && this.wake());
      this.#lag.check(state);
    } catch (error) {
      for (const [, queue] of watchers) queue.end(error);
    }
    this.#isPolling = false;
    this.#schedule(isBehind ? 0 : this.#pauseMs);
  };

  async #read(after: Revision, requests: WatchRequest[]): ReturnType<typeof readChanges> {
    const caller = new PatientCaller(this.#timeoutMs);
    try {
      const answer = await readChanges(this.#host, after, requests, caller);
      this.#timeoutMs = FIRST_TIMEOUT_MS;
      return answer;
    } catch (error) {
      if (caller.abandoned) this.#timeoutMs = Math.min(this.#timeoutMs * 2, LONGEST_TIMEOUT_MS);
      throw error;
    }
  }

  /** Throws unless the host has the history that a watch has seen, and still has what comes next. */
  #check({ attempt, position }: Watcher, state: State): void {
    this.#host.identify(attempt, state);
    if (!state.isReplica && isOlder(state.revision, attempt.minRevision)) throw lostWritesError();
    checkNotCompacted(state, Number(position));
  }

  #deliver(watcher: Watcher, queue: ChangeQueue, state: State, batch: ChangeBatch): void {
    const { position, request: { selection, keepUp } } = watcher;
    try {
      this.#check(watcher, state);
    } catch (error) {
      return queue.end(error);
    }
    if (isOlder(position, batch.revision)) watcher.position = batch.revision;
    if (watcher.told === watcher.position) return;
    const changes = batch.changes.filter(({ key, revision }) => isOlder(position, revision) && selection.matches(key));
    const now = performance.now();
    if (changes.length === 0 && !keepUp && now < watcher.tellAt) return;
    watcher.told = watcher.position;
    watcher.tellAt = now + PROGRESS_INTERVAL_MS;
    queue.push({ changes, revision: watcher.position });
  }
}
