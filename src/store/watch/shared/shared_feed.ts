import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import type { ChangeBatch } from "../../../backend.ts";
import type { Selection } from "../../../resource/selection.ts";
import type { Session } from "../../session/session.ts";
import { ChangeFeed } from "../change_feed.ts";
import { ChangeLog } from "./change_log.ts";
import type { Interest } from "./interest.ts";
import { InterestIndex } from "./interest_index.ts";

/** How long a replay waits for readers that only lack processor time, before it drops changes that they need. */
const LONGEST_HOLD_MS = 1000;
/** Waking a reader only to report progress costs about as much as an event, so the more there are, the rarer it is. */
const PROGRESS_MS_PER_READER = 0.5;

/** A reader that has read all there is. */
export interface WaitingReader {
  readonly interest: Interest;
  /** Tells it that no change up to `revision` has concerned it, and why the feed failed, if it did. */
  wake(revision: Revision, failure?: { readonly error: unknown }): void;
}

/** One stream of a cover, and the log of what it has brought. It reads on only while some reader waits for more. */
export class SharedFeed {
  readonly log: ChangeLog;
  /** Whether a reader has come to it since this was last cleared. */
  wasUsed = true;
  readonly #session: Session;
  readonly #lifetime = new AbortController();
  readonly #waiting = new InterestIndex<WaitingReader>();
  #onDemand: (() => void) | undefined;
  #reported: { readonly revision: Revision; readonly at: number };

  /** It is replaying history until it reaches `latest`. `onAdvance` is called after each batch. */
  constructor(
    session: Session,
    cover: Selection,
    start: Revision,
    private readonly latest: Revision,
    private readonly onAdvance: (feed: SharedFeed) => void,
  ) {
    this.log = new ChangeLog(start);
    this.#session = session;
    this.#reported = { revision: start, at: performance.now() };
    const request = { selection: cover, after: start, signal: this.#lifetime.signal };
    this.#run(new ChangeFeed(session, request, { hasListed: true })).catch((error) => this.end({ error }));
  }

  get isRunning(): boolean {
    return !this.#lifetime.signal.aborted;
  }

  get isIdle(): boolean {
    return !this.wasUsed && this.#waiting.all.size === 0;
  }

  /** Has the reader woken once there is something for it. The result cancels that. */
  wait(reader: WaitingReader): () => void {
    this.#waiting.add(reader);
    this.#onDemand?.();
    return () => this.#waiting.delete(reader);
  }

  /** Lets the readers that no change has concerned hear how far the feed has got, if that is due. */
  reportProgress(): void {
    const now = performance.now();
    const isDue = now - this.#reported.at >= this.#waiting.all.size * PROGRESS_MS_PER_READER;
    if (!isDue || this.#reported.revision === this.log.head) return;
    this.#reported = { revision: this.log.head, at: now };
    this.#wake(this.#waiting.all, this.log.head);
  }

  /** Closes the stream. The log can still be read. */
  end(failure?: { readonly error: unknown }): void {
    this.#lifetime.abort();
    this.#onDemand?.();
    this.#wake(this.#waiting.all, this.log.head, failure);
  }

  async #run(feed: ChangeFeed): Promise<void> {
    for await (const batch of feed) {
      if (!this.isRunning) return;
      this.#append(batch);
      this.onAdvance(this);
      await this.#session.pacer.pace();
      if (this.log.isFull && isOlder(this.log.head, this.latest)) await this.#letReadersCatchUp();
      if (this.#waiting.all.size === 0 && this.isRunning) {
        await new Promise<void>((resolve) => this.#onDemand = resolve);
      }
    }
  }

  #append(batch: ChangeBatch): void {
    const before = this.log.head;
    // If decoding throws, the readers that are left must not be told that they have passed this batch.
    for (const change of batch.changes) this.#wake(this.#waiting.concernedBy(change), before);
    this.log.append(batch);
  }

  async #letReadersCatchUp(): Promise<void> {
    const until = performance.now() + LONGEST_HOLD_MS;
    const { pacer } = this.#session;
    while (pacer.isBusy && performance.now() < until) await pacer.queue();
  }

  #wake(readers: Iterable<WaitingReader>, revision: Revision, failure?: { readonly error: unknown }): void {
    for (const reader of readers) {
      this.#waiting.delete(reader);
      reader.wake(revision, failure);
    }
  }
}
