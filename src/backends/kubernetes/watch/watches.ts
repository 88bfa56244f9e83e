/**
 * Watches: {@linkcode Watches} opens a Kubernetes watch, parses its events (`event_parser.ts`), and turns these events
 * about objects into changes to entries (`event_translator.ts`). `replay.ts` supplies the events that the server has
 * forgotten.
 *
 * @module
 */
import { onAbort } from "../../../../ordering/abort.ts";
import { addToRevision, type Revision } from "../../../../ordering/revision.ts";
import type { ChangeStream, WatchRequest } from "../../../backend.ts";
import { CompactedError } from "../../../errors.ts";
import type { Selection } from "../../../resource/selection.ts";
import { ChangeQueue } from "../../change_queue.ts";
import type { Selector } from "../connection/api.ts";
import type { EndpointContext } from "../context.ts";
import { ThrottledError } from "../errors.ts";
import { selectorFor } from "../format/labels.ts";
import { PROBE_NAME } from "../read/freshness.ts";
import { MAX_SWEEP_INTERVAL_MS } from "../write/sweeper.ts";
import { EventForwarder } from "./event_forwarder.ts";
import type { WatchEvent } from "./event_parser.ts";
import { EventTranslator } from "./event_translator.ts";
import { ObjectHistory } from "./object_history.ts";
import { Replay } from "./replay.ts";

/**
 * The bounds of a stream's `timeoutSeconds`. A server sends a bookmark only once a minute, and just before it ends a
 * stream, so streams are short. They get longer as more are open, which keeps the rate of new ones low.
 */
const SHORTEST_STREAM_SECONDS = 4;
const LONGEST_STREAM_SECONDS = 55;
const STREAMS_PER_SECOND = 5;

/** The watches that some server has accepted. */
const running = new WeakSet<Selection>();

/** Opens the watch streams of one endpoint. */
export class Watches {
  readonly #context: EndpointContext;
  readonly #namespace: string;
  readonly #history: ObjectHistory;
  /** Where the last stream of each watch began. */
  readonly #starts = new WeakMap<Selection, Revision>();
  #openStreams = 0;

  constructor(context: EndpointContext, namespace: string) {
    this.#context = context;
    this.#namespace = namespace;
    this.#history = new ObjectHistory(context.api);
  }

  /**
   * Opens a stream of the changes after `request.after`. It ends within about a minute, and the caller resumes.
   */
  async open(request: WatchRequest): Promise<ChangeStream> {
    const { api, sweeper } = this.#context;
    const upstream = new AbortController();
    const lifetime = new AbortController();
    const queue = new ChangeQueue(request.signal, () => (upstream.abort(), lifetime.abort()));
    const translator = new EventTranslator(this.#context, this.#history, request.selection, request.signal);
    const forwarder = new EventForwarder(
      queue,
      translator,
      upstream,
      this.#namespace,
      (error, isEmpty) => {
        if (error instanceof ThrottledError) api.throttle.recordRejection(error.retryAfterMs || undefined);
        return this.#replayIfRefused(request, lifetime.signal, isEmpty ? error : undefined);
      },
    );
    const extraSeconds = request.keepUp ? 0 : Math.floor(this.#openStreams / STREAMS_PER_SECOND);
    const seconds = Math.min(SHORTEST_STREAM_SECONDS + extraSeconds, LONGEST_STREAM_SECONDS);
    this.#openStreams++;
    onAbort(lifetime.signal, () => --this.#openStreams === 0 && this.#history.clearCache());
    try {
      const isResumed = this.#starts.has(request.selection);
      if (!isResumed) await api.requireNamespace(upstream.signal);
      await api.watch(this.#selectorOf(request), request.after, seconds, upstream.signal, forwarder);
      forwarder.expectEnd(seconds * 1000);
      if (!isResumed && !api.hasServed(request.after)) {
        // Not `upstream`, which aborts as soon as the stream has ended.
        queue.openedAt = (await api.list({ name: PROBE_NAME }, "latest", request.signal)).revision;
      }
      this.#starts.set(request.selection, request.after);
      // The watcher must hear of the expiry of entries that this client has never seen.
      sweeper.schedule(Date.now() + (isResumed ? MAX_SWEEP_INTERVAL_MS : 0));
      return queue;
    } catch (error) {
      queue.end();
      throw error;
    }
  }

  /** Aborts the lookups that the streams are waiting for. */
  close(): void {
    this.#history.close();
  }

  /**
   * Starts a replay if a stream's first word was that its start is too old. A new watch from before this client's time
   * gets none: its caller can list instead, which costs less.
   */
  #replayIfRefused(request: WatchRequest, signal: AbortSignal, error: unknown): AsyncIterable<WatchEvent> | undefined {
    if (!(error instanceof CompactedError)) return void running.add(request.selection);
    const isWorthwhile = running.has(request.selection) || this.#context.api.firstUse.wasBy(request.after);
    return isWorthwhile ? this.#replay(request, signal, error) : undefined;
  }

  /** The events that the server has refused to send. Throws its `refusal` if they cannot be had from etcd either. */
  async *#replay({ after }: WatchRequest, signal: AbortSignal, refusal: unknown): AsyncGenerator<WatchEvent> {
    const revision = await this.#history.revisionPast(after, signal);
    if (!(yield* new Replay(this.#history, signal).events(after, revision))) throw refusal;
  }

  #selectorOf({ selection, after, keepUp }: WatchRequest): Selector {
    // The server sends no bookmark for the events that it filtered out of a replay, so those must come unfiltered.
    const isStuck = this.#starts.get(selection) === after && this.#context.api.hasServed(addToRevision(after, 1));
    if (keepUp || isStuck) return {};
    const names = selection.key === undefined ? [] : this.#context.names.all(selection.key);
    return names.length === 1 ? { name: names[0] } : { labels: selectorFor(selection) };
  }
}
