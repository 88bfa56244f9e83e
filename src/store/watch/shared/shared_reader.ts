import { onAbort, throwIfAborted } from "../../../../ordering/abort.ts";
import { isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import type { ChangeBatch } from "../../../backend.ts";
import type { Session } from "../../session/session.ts";
import type { FeedPool } from "./feed_pool.ts";
import type { Interest } from "./interest.ts";
import type { SharedFeed } from "./shared_feed.ts";

/** One reader's place in a pool's feeds. It is only a position, so a reader that has stopped holds nothing up. */
export class SharedReader {
  /** Every change up to here has been given. */
  position: Revision;
  /** Whether the cluster has answered for it. */
  wasLetIn: boolean;
  /** Ends the wait that is under way. */
  #interrupt: ((reason: unknown) => void) | undefined;

  constructor(
    private readonly session: Session,
    private readonly pool: FeedPool,
    private readonly interest: Interest,
    private readonly signal: AbortSignal,
    start: { readonly after: Revision; readonly hasListed: boolean },
  ) {
    this.position = start.after;
    this.wasLetIn = start.hasListed;
  }

  /** Gives the changes, and ends if the reader needs a stream of its own. */
  async *batches(): AsyncGenerator<ChangeBatch> {
    const stopListening = onAbort(this.signal, (reason) => this.#interrupt?.(reason));
    try {
      for (let batch = await this.#next(); batch; batch = await this.#next()) yield batch;
    } finally {
      stopListening();
    }
  }

  /** It is apart from the generator, so that a reader which has stopped keeps no feed's log alive. */
  async #next(): Promise<ChangeBatch | undefined> {
    const { session, pool, interest } = this;
    const given = this.position;
    while (true) {
      const pause = session.pacer.pace();
      if (pause) await pause;
      throwIfAborted(this.signal);
      const feed = pool.feedFor(interest.selection, this.position);
      if (!feed && await this.#place() === "alone") return undefined;
      if (!feed) continue;

      this.wasLetIn = true;
      if (isOlder(this.position, feed.log.head)) {
        const batch = feed.log.read(interest, this.position);
        this.position = batch.revision;
        if (batch.changes.length > 0) return batch;
      } else if (this.position !== given) {
        return { changes: [], revision: this.position };
      } else {
        await this.#waitFor(feed);
      }
    }
  }

  #place(): Promise<"shared" | "alone"> {
    const { position, wasLetIn, interest: { selection } } = this;
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      this.pool.place({ selection, position, wasLetIn, resolve, reject });
    });
  }

  #waitFor(feed: SharedFeed): Promise<void> {
    return new Promise((resolve, reject) => {
      const cancel = feed.wait({
        interest: this.interest,
        wake: (revision, failure) => {
          this.#interrupt = undefined;
          this.position = newest(this.position, revision);
          if (failure) reject(failure.error);
          else resolve();
        },
      });
      this.#interrupt = (reason) => {
        cancel();
        reject(reason);
      };
    });
  }
}
