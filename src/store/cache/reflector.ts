import { onAbort } from "../../../ordering/abort.ts";
import { notify } from "../../../ordering/options.ts";
import { isOlder, type Revision } from "../../../ordering/revision.ts";
import { backoffMs, TIMED_OUT, Waits } from "../../../ordering/waits.ts";
import { ClosedError, CompactedError } from "../../errors.ts";
import type { CacheChange, CacheOptions } from "../api/cache.ts";
import { pages } from "../read/pages.ts";
import type { View } from "../read/view.ts";
import type { Session } from "../session/session.ts";
import { ChangeFeed, HistoryLostError } from "../watch/change_feed.ts";
import { Replica } from "./replica.ts";

const SHORTEST_RELIST_DELAY_MS = 1000;
/** Listing again may take at most about a tenth of the time. */
const RELIST_DELAY_PER_LOAD = 10;
const LISTING = { operation: "cache", consistency: "linearizable" } as const;

/** Keeps a replica current, as client-go's reflector does: it lists, watches, and lists again when it must. */
export class Reflector<T> {
  /** Absent until the first listing ends, and again once the floor is reset or the cluster has lost it. */
  replica: Replica<T> | undefined;
  /** Why the latest listing or stream failed, until a listing succeeds. */
  failure: { error: unknown } | undefined;
  closed = false;
  readonly #session: Session;
  readonly #view: View<T>;
  readonly #options: CacheOptions<T>;
  /** The replica that `onChange` has heard of. It outlives a reset, so that the next listing can be compared with it. */
  #reported: Replica<T> | undefined;
  readonly #waits = new Waits();
  readonly #waiters = new Set<() => void>();
  #round = new AbortController();
  #feed: ChangeFeed | undefined;
  #loadMs = 0;
  /** Set while the replica is known not to be moving, so that readers stop waiting for it. */
  #relistTimer: ReturnType<typeof setTimeout> | undefined;
  #stopListening: () => void;
  readonly #stopHearingRefusals: () => void;
  readonly #leaveSignal: (() => void) | undefined;

  constructor(session: Session, view: View<T>, options: CacheOptions<T>) {
    const { signal } = options;
    this.#session = session;
    this.#view = view;
    this.#options = options;
    this.#stopListening = this.#listen();
    this.#leaveSignal = signal && onAbort(signal, () => this.close());
    this.#stopHearingRefusals = session.onHistoryRefused((error) => this.#discard(error));
    this.#follow();
  }

  /** Waits until there is a replica, or a reason why not. */
  async loaded(ms: number, signal: AbortSignal | undefined): Promise<void> {
    await this.#until(() => this.replica !== undefined || this.failure !== undefined, ms, signal);
  }

  /** Waits up to `ms` for the replica to reach a revision. */
  async reach(revision: Revision, ms: number, signal: AbortSignal | undefined): Promise<void> {
    const before = this.replica?.revision;
    if (before === undefined || !isOlder(before, revision)) return;
    this.#feed?.requestProgress();
    if (this.#relistTimer !== undefined) return;
    const reached = await this.#until(() => !this.replica || !isOlder(this.replica.revision, revision), ms, signal);
    // A minRevision that nobody has reached says nothing about the stream.
    if (reached || this.replica?.revision !== before || !isOlder(before, this.#session.guard.revision)) return;
    // Some servers cannot say that nothing changed. Then only a new listing gets the replica past the floor.
    const delayMs = Math.max(SHORTEST_RELIST_DELAY_MS, this.#loadMs * RELIST_DELAY_PER_LOAD);
    this.#relistTimer ??= setTimeout(() => this.#round.abort(), delayMs);
  }

  close(): void {
    this.closed = true;
    this.replica = this.#reported = undefined;
    this.#stopListening();
    this.#stopHearingRefusals();
    this.#leaveSignal?.();
    this.#round.abort();
    this.#waits.close();
    clearTimeout(this.#relistTimer);
  }

  #listen(): () => void {
    return this.#session.onHistoryEnd((reason) => {
      if (reason instanceof ClosedError) {
        this.close();
        return notify(this.#options.onError, reason);
      }
      this.replica = this.failure = undefined;
      this.#round.abort();
      this.#stopListening = this.#listen();
    });
  }

  /** Drops a replica whose history the cluster no longer has. Reads then go to the server, which refuses them too. */
  #discard(error: unknown): void {
    if (!this.replica) return;
    this.replica = undefined;
    this.failure = { error };
    this.#round.abort();
  }

  async #follow(): Promise<void> {
    for (let failures = 0; !this.closed;) {
      const { signal } = this.#round = new AbortController();
      try {
        const replica = await this.#load(signal);
        const { selection } = this.#view;
        const request = { selection, after: replica.revision, signal, keepUp: true };
        const onFailure = (error: unknown) => notify(this.#options.onError, error);
        this.#feed = new ChangeFeed(this.#session, request, { hasListed: true, onFailure });
        for await (const { changes, revision } of this.#feed) {
          const applied = changes.map(({ key, after }) => replica.set(key, after));
          replica.revision = revision;
          failures = 0;
          this.#onProgress();
          this.#report(applied);
        }
      } catch (error) {
        if (error instanceof HistoryLostError) this.replica = undefined;
        if (signal.aborted || (error instanceof CompactedError && failures++ === 0)) continue;
        // Meanwhile reads go to the server when they must, and meet the same error there.
        this.failure = { error };
        this.#session.noteFailure(LISTING, error);
        notify(this.#options.onError, error);
        this.#onProgress();
        await this.#waits.sleep(backoffMs(failures++, 100, 5000), signal).catch(() => {});
      }
    }
  }

  async #load(signal: AbortSignal): Promise<Replica<T>> {
    const began = performance.now();
    const replica = new Replica(this.#view, this.#options);
    const call = { ...LISTING, signal };
    for await (const { records, revision } of pages(this.#session, call, { selection: this.#view.selection })) {
      for (const record of records) replica.set(record.key, record);
      replica.revision = revision;
    }
    signal.throwIfAborted();
    this.#loadMs = performance.now() - began;
    // In another history, the same ETag may stand for other data.
    const sameHistory = this.replica !== undefined;
    this.replica = replica;
    this.failure = undefined;
    this.#onProgress();
    if (this.#options.onChange) {
      const before = this.#reported;
      this.#reported = replica;
      this.#report(replica.changesSince(before, sameHistory));
    }
    return replica;
  }

  #report(changes: Iterable<CacheChange<T>>): void {
    const { onChange } = this.#options;
    if (!onChange) return;
    for (const change of changes) if (!this.closed && (change.previous || change.entry)) notify(onChange, change);
  }

  #onProgress(): void {
    clearTimeout(this.#relistTimer);
    this.#relistTimer = undefined;
    for (const check of this.#waiters) check();
  }

  async #until(condition: () => boolean, ms: number, signal: AbortSignal | undefined): Promise<boolean> {
    if (condition()) return true;
    let check!: () => void;
    const met = new Promise<void>((resolve) => check = () => condition() ? resolve() : undefined);
    this.#waiters.add(check);
    try {
      return await this.#waits.for(met, ms, signal) !== TIMED_OUT;
    } finally {
      this.#waiters.delete(check);
    }
  }
}
