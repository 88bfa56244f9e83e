import type { Buffer } from "node:buffer";
import { onAbort } from "../../../../ordering/abort.ts";
import type { ChangeBatch } from "../../../backend.ts";
import { EndpointError } from "../../../errors.ts";
import type { ChangeQueue } from "../../change_queue.ts";
import { errorOf } from "../errors.ts";
import { EventParser, type WatchEvent } from "./event_parser.ts";
import type { EventTranslator } from "./event_translator.ts";

/** The most bytes of events that may wait for lookups of previous versions. Past it the stream ends, and is resumed. */
const MAX_PENDING_BYTES = 4 * 1024 * 1024;
/** The least that a waiting event counts for, so that the limit bounds their number too. */
const MIN_EVENT_BYTES = 2048;
/** How long a response may be silent once the server should have ended it. */
const OVERDUE_MS = 5000;

/** Parses one watch response, translates its events, and pushes the changes to a queue in order. */
export class EventForwarder {
  readonly #parser = new EventParser();
  #lastDelivery: Promise<void> = Promise.resolve();
  #pendingBytes = 0;
  #isEmpty = true;
  #ended = false;
  #hasMoved = false;

  constructor(
    readonly queue: ChangeQueue,
    readonly translator: EventTranslator,
    readonly upstream: AbortController,
    readonly namespace: string,
    /** Told how the response has ended, and whether it had no event. It may return events to deliver instead. */
    readonly onEnd: (error: unknown, isEmpty: boolean) => AsyncIterable<WatchEvent> | undefined,
  ) {}

  data(chunk: Buffer): void {
    if (this.#ended) return;
    this.#hasMoved = true;
    try {
      for (const event of this.#parser.push(chunk)) {
        this.#forward(event);
        if (this.#pendingBytes > MAX_PENDING_BYTES) return this.end();
      }
    } catch (error) {
      this.end(error);
    }
  }

  /**
   * Ends the stream after the events that have arrived. A partial event is dropped, and comes again on the next one.
   */
  end(error?: unknown): void {
    if (this.#ended) return;
    this.#ended = true;
    this.upstream.abort();
    const substitutes = this.onEnd(error, this.#isEmpty);
    if (substitutes) this.#deliver(substitutes).then(() => this.queue.end(), (error) => this.queue.end(error));
    else this.#lastDelivery.then(() => this.queue.end(error));
  }

  /**
   * Ends the response if the server has not, some time after `ms`. A gateway that has lost the server behind it may pass
   * on nothing, while it still answers pings. A response that is only slow is left to finish.
   */
  expectEnd(ms: number): void {
    if (this.upstream.signal.aborted) return;
    const listen = () => {
      this.#hasMoved = false;
      timer = setTimeout(check, OVERDUE_MS);
    };
    const check = () => {
      if (this.#hasMoved) listen();
      else this.end(new EndpointError("the watch stream went silent", { transient: true }));
    };
    let timer = setTimeout(listen, ms);
    onAbort(this.upstream.signal, () => clearTimeout(timer));
  }

  async #deliver(events: AsyncIterable<WatchEvent>): Promise<void> {
    for await (const event of events) {
      this.#forward(event);
      await this.#lastDelivery;
    }
  }

  #forward(event: WatchEvent): void {
    if (event.type === "ERROR") throw errorOf(event.status, this.namespace);
    this.#isEmpty = false;
    if (event.type === "BOOKMARK") return this.#enqueue(Promise.resolve({ changes: [], revision: event.revision }), 0);
    const revision = event.object.metadata.resourceVersion;
    this.#enqueue(this.translator.changesOf(event).then((changes) => ({ changes, revision })), event.bytes);
  }

  #enqueue(batch: Promise<ChangeBatch>, eventBytes: number): void {
    const bytes = Math.max(eventBytes, MIN_EVENT_BYTES);
    this.#pendingBytes += bytes;
    batch.catch(() => {}); // It is reported when its turn comes.
    this.#lastDelivery = this.#lastDelivery.then(() => batch).then((ready) => {
      this.#pendingBytes -= bytes;
      this.queue.push(ready);
    }, (error) => this.queue.end(error));
  }
}
