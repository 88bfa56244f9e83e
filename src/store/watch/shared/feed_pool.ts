/**
 * Streams that many watches share. A {@linkcode FeedPool} keeps a few `SharedFeed`s, each a stream and a bounded log of
 * its changes. A `SharedReader` is one watch's position in them. While it has nothing to read, it waits in an
 * `InterestIndex`, and costs nothing.
 *
 * @module
 */
import { nextTurn } from "../../../../ordering/next_turn.ts";
import { isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import { backoffMs } from "../../../../ordering/waits.ts";
import { ClusterError, DeniedError } from "../../../errors.ts";
import type { Selection } from "../../../resource/selection.ts";
import { checkHistory } from "../../read/outage.ts";
import { DenialGrace } from "../../session/denial_grace.ts";
import type { Call, Session } from "../../session/session.ts";
import { coverOf, covers } from "./cover.ts";
import { Fields } from "./interest.ts";
import { SharedFeed } from "./shared_feed.ts";
import { oldestKept } from "./start_point.ts";

/** Each has a log, so this bounds the pool's memory. */
const MOST_FEEDS = 4;
/** A reader waits for a feed that is at most this many revisions behind it, and otherwise starts another. */
const LONGEST_WAIT = 10_000n;
const TICK_MS = 500;
const FIRST_BACKOFF_MS = 250;
const LONGEST_BACKOFF_MS = 2000;

/** A reader that no feed serves yet. */
export interface Newcomer {
  readonly selection: Selection;
  readonly position: Revision;
  /** The cluster has answered it before, so it outlasts an outage. */
  readonly wasLetIn: boolean;
  /** Tells it whether to look for a feed again, or to open a stream of its own. */
  resolve(way: "shared" | "alone"): void;
  reject(error: unknown): void;
}

/**
 * The feeds of one cover. One is usually enough. Readers that are further back than its log share another, which ends
 * when it has caught up with the first.
 */
export class FeedPool {
  readonly fields: Fields = new Fields();
  readers = 0;
  readonly #session: Session;
  readonly #lifetime = new AbortController();
  readonly #call: Call = { operation: "watch", signal: this.#lifetime.signal };
  readonly #grace: DenialGrace;
  #cover: Selection | undefined;
  /** The most advanced first. */
  #feeds: SharedFeed[] = [];
  #newcomers: Newcomer[] = [];
  #isPlacing = false;

  constructor(session: Session) {
    this.#session = session;
    this.#grace = new DenialGrace(session.backend.clock);
    this.#tick().catch(() => {});
  }

  /** The feed from which a reader can go on, if there is one. */
  feedFor(selection: Selection, position: Revision): SharedFeed | undefined {
    if (!this.#cover || !covers(this.#cover, selection) || isOlder(this.#latest, position)) return undefined;
    const feed = this.#feeds.find(({ log, isRunning }) =>
      !isOlder(position, log.start) && (isOlder(position, log.head) || isRunning)
    );
    if (!feed || (this.#feeds.length < MOST_FEEDS && isFarBehind(feed.log.head, position))) return undefined;
    feed.wasUsed = true;
    return feed;
  }

  /** Finds a way for a reader that has no feed. Those that come together share the requests that this takes. */
  place(newcomer: Newcomer): void {
    this.#newcomers.push(newcomer);
    if (this.#isPlacing) return;
    this.#isPlacing = true;
    this.#placeAll().catch(() => {});
  }

  close(): void {
    this.#lifetime.abort();
    this.#dropFeeds(() => true);
  }

  /** The newest revision that the cluster is known to have. */
  get #latest(): Revision {
    return newest(this.#session.guard.revision, this.#feeds[0]?.log.head ?? "0");
  }

  async #placeAll(): Promise<void> {
    for (let failures = 0; this.#newcomers.length > 0;) {
      await nextTurn();
      const newcomers = this.#newcomers;
      const cover = newcomers.reduce(widen, this.#cover)!;
      this.#newcomers = [];
      try {
        await this.#startFeedFor(newcomers, cover);
        this.#grace.reset();
        failures = 0;
      } catch (error) {
        if (!this.#keepWaiting(newcomers, cover, error)) continue;
        await this.#session.waits.sleep(backoffMs(failures, FIRST_BACKOFF_MS, LONGEST_BACKOFF_MS), this.#call.signal);
        failures++;
      }
    }
    this.#isPlacing = false;
  }

  async #startFeedFor(newcomers: readonly Newcomer[], cover: Selection): Promise<void> {
    const session = this.#session;
    await checkHistory(session, this.#call, cover);
    if (cover !== this.#cover) this.#dropFeeds(() => true);
    this.#cover = cover;
    const latest = this.#latest;
    const unserved = newcomers.filter(({ selection, position }) => !this.feedFor(selection, position));
    const past = unserved.map(({ position }) => position).filter((position) => !isOlder(latest, position));
    const start = await oldestKept(session, this.#call, cover, past);
    this.#lifetime.signal.throwIfAborted();
    if (start !== undefined) this.#addFeed(cover, start, latest);
    // A stream of its own gives the exact error for a start that is compacted, and reports one that is in the future.
    for (const { position, resolve } of unserved) {
      if (start === undefined || isOlder(position, start) || isOlder(latest, position)) resolve("alone");
    }
    for (const { resolve } of newcomers) resolve("shared");
  }

  /** Deals with a failure to start a feed, and tells whether any of its newcomers wait for another try. */
  #keepWaiting(newcomers: readonly Newcomer[], cover: Selection, error: unknown): boolean {
    const isAway = error instanceof ClusterError && !this.#session.isHistoryRefused(this.#call, error);
    // A role may allow each watch, and not a cover that is wider than the last.
    const isRefusedCover = error instanceof DeniedError && cover !== this.#cover;
    const mayPass = !isRefusedCover && (this.#grace.covers(error) || isAway);
    const waiting = mayPass ? newcomers.filter(({ wasLetIn }) => wasLetIn) : [];
    for (const newcomer of newcomers) {
      if (isRefusedCover) newcomer.resolve("alone");
      else if (!mayPass || !newcomer.wasLetIn) newcomer.reject(error);
    }
    this.#newcomers = this.#newcomers.concat(waiting);
    return waiting.length > 0;
  }

  /** The readers of a feed that makes room go on from the new one, or from a more advanced one. */
  #addFeed(cover: Selection, start: Revision, latest: Revision): void {
    const spare = this.#feeds.findLast(({ isRunning }) => !isRunning) ?? this.#feeds.at(-1);
    if (this.#feeds.length === MOST_FEEDS) this.#dropFeeds((feed) => feed === spare);
    const feed = new SharedFeed(this.#session, cover, start, latest, (feed) => this.#onAdvance(feed));
    this.#feeds.push(feed);
    this.#sort();
  }

  #onAdvance(feed: SharedFeed): void {
    if (this.#feeds.length === 1) return;
    this.#sort();
    const { head } = feed.log;
    const isOvertaken = this.#feeds.some((other) =>
      other !== feed && other.isRunning && !isOlder(head, other.log.start) && !isOlder(other.log.head, head)
    );
    if (isOvertaken) feed.end();
  }

  #sort(): void {
    this.#feeds.sort((a, b) => Number(isOlder(a.log.head, b.log.head)) - Number(isOlder(b.log.head, a.log.head)));
  }

  async #tick(): Promise<void> {
    while (true) {
      await this.#session.waits.sleep(TICK_MS, this.#lifetime.signal);
      const leader = this.#feeds.find(({ isRunning }) => isRunning);
      this.#dropFeeds((feed) => feed.isIdle && feed !== leader && !this.#session.pacer.isBusy);
      for (const feed of this.#feeds) {
        feed.wasUsed = false;
        feed.reportProgress();
      }
    }
  }

  #dropFeeds(isDropped: (feed: SharedFeed) => boolean): void {
    const dropped = this.#feeds.filter(isDropped);
    this.#feeds = this.#feeds.filter((feed) => !dropped.includes(feed));
    for (const feed of dropped) feed.end();
  }
}

function widen(cover: Selection | undefined, { selection }: Newcomer): Selection {
  return cover && covers(cover, selection) ? cover : coverOf(cover ?? selection, selection);
}

function isFarBehind(head: Revision, position: Revision): boolean {
  return isOlder(head, position) && BigInt(position) - BigInt(head) > LONGEST_WAIT;
}
