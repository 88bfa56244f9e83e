import type { Buffer } from "node:buffer";
import { onAbort } from "../../../../ordering/abort.ts";
import { addToRevision, type Revision } from "../../../../ordering/revision.ts";
import type { ChangeBatch, ChangeStream, WatchRequest } from "../../../backend.ts";
import type { Selection } from "../../../resource/selection.ts";
import { ChangeQueue } from "../../change_queue.ts";
import type { Scope } from "../connection/api.ts";
import { errorOf } from "../errors.ts";
import { selectorFor } from "../format/labels.ts";
import type { Site } from "../site.ts";
import { HORIZON_MS } from "../write/sweeper.ts";
import { Differ } from "./changes.ts";
import { History } from "./history.ts";
import { EventParser, type WatchEvent } from "./watch_events.ts";

/** Events wait in line while the versions before them are looked up. A stream that gets this far ahead starts again. */
const MAX_WAITING_BYTES = 4 * 1024 * 1024;
const MIN_EVENT_BYTES = 2048;

/**
 * A server reports its progress only once a minute, and just before it ends a stream. So streams are short, and grow
 * with their number, which keeps the rate of new ones low.
 */
const SHORTEST_STREAM_SECONDS = 4;
const LONGEST_STREAM_SECONDS = 55;
const STREAMS_PER_SECOND = 5;

/** The watches of one endpoint. */
export class Watches {
  readonly #site: Site;
  readonly #namespace: string;
  readonly #history: History;
  /** Where the last stream of each watch began. */
  readonly #starts = new WeakMap<Selection, Revision>();
  #open = 0;

  constructor(site: Site, namespace: string) {
    this.#site = site;
    this.#namespace = namespace;
    this.#history = new History(site.api);
  }

  async open(request: WatchRequest): Promise<ChangeStream> {
    const { api, sweeper } = this.#site;
    const upstream = new AbortController();
    const queue = new ChangeQueue(request.signal, () => upstream.abort());
    const relay = new Relay(queue, new Differ(this.#site, this.#history, request.selection), upstream, this.#namespace);
    const crowd = request.keepUp ? 0 : Math.floor(this.#open / STREAMS_PER_SECOND);
    const seconds = Math.min(SHORTEST_STREAM_SECONDS + crowd, LONGEST_STREAM_SECONDS);
    this.#open++;
    onAbort(upstream.signal, () => --this.#open === 0 && this.#history.forget());
    try {
      const isResumed = this.#starts.has(request.selection);
      if (!isResumed) await api.requireNamespace(upstream.signal);
      await api.watch(this.#scopeOf(request), request.after, seconds, upstream.signal, relay);
      this.#starts.set(request.selection, request.after);
      // The watcher must hear of the expiry of entries that this client has never seen.
      sweeper.expect(Date.now() + (isResumed ? HORIZON_MS : 0));
      return queue;
    } catch (error) {
      queue.end();
      throw error;
    }
  }

  close(): void {
    this.#history.close();
  }

  #scopeOf({ selection, after, keepUp }: WatchRequest): Scope {
    // The server sends no bookmark for the events that it filtered out of a replay, so those must come unfiltered.
    const isStuck = this.#starts.get(selection) === after && this.#site.api.hasShown(addToRevision(after, 1));
    if (keepUp || isStuck) return {};
    const names = selection.key === undefined ? [] : this.#site.names.all(selection.key);
    return names.length === 1 ? { name: names[0] } : { labels: selectorFor(selection) };
  }
}

/** Passes one response's events to a queue, in order. */
class Relay {
  readonly #parser = new EventParser();
  #line: Promise<void> = Promise.resolve();
  #waitingBytes = 0;
  #ended = false;

  constructor(
    readonly queue: ChangeQueue,
    readonly differ: Differ,
    readonly upstream: AbortController,
    readonly namespace: string,
  ) {}

  data(chunk: Buffer): void {
    if (this.#ended) return;
    try {
      for (const event of this.#parser.push(chunk)) {
        this.#take(event);
        if (this.#waitingBytes > MAX_WAITING_BYTES) return this.end();
      }
    } catch (error) {
      this.end(error);
    }
  }

  /** What has arrived is still delivered. Half an event is dropped, and comes again on the next stream. */
  end(error?: unknown): void {
    if (this.#ended) return;
    this.#ended = true;
    this.upstream.abort();
    this.#line.then(() => this.queue.end(error));
  }

  #take(event: WatchEvent): void {
    if (event.type === "ERROR") throw errorOf(event.status, this.namespace);
    if (event.type === "BOOKMARK") return this.#enqueue(Promise.resolve({ changes: [], revision: event.revision }), 0);
    const revision = event.object.metadata.resourceVersion;
    this.#enqueue(this.differ.changesOf(event).then((changes) => ({ changes, revision })), event.bytes);
  }

  #enqueue(batch: Promise<ChangeBatch>, eventBytes: number): void {
    const bytes = Math.max(eventBytes, MIN_EVENT_BYTES);
    this.#waitingBytes += bytes;
    batch.catch(() => {}); // It is reported when its turn comes.
    this.#line = this.#line.then(() => batch).then((ready) => {
      this.#waitingBytes -= bytes;
      this.queue.push(ready);
    }, (error) => this.queue.end(error));
  }
}
