import { Buffer } from "node:buffer";
import { headerOf, says } from "../../../../ordering/etcd.ts";
import { messageOf } from "../../../../ordering/quote.ts";
import { addToRevision, isOlder, type Revision } from "../../../../ordering/revision.ts";
import type { WatchRequest } from "../../../backend.ts";
import { EndpointError } from "../../../errors.ts";
import type { Http2Stream } from "../../../transport/http2_stream.ts";
import type { ChangeQueue } from "../../change_queue.ts";
import type { Channel } from "../connection/channel.ts";
import { CallStatus } from "../connection/grpc.ts";
import { compacted, malformed, TOO_MANY_BYTES } from "../errors.ts";
import { type Bounds, type Keys, LARGEST_REVISION } from "../keys.ts";
import { WATCH } from "../wire/methods.ts";
import type { WatchCreateRequest, WatchRequest as WatchMessage } from "../wire/requests.ts";
import type { WatchResponse } from "../wire/responses.ts";
import { WatchDecoder } from "../wire/watch_decoder.ts";
import { Progress, type Registration } from "./progress.ts";
import { Watcher } from "./watcher.ts";

export const TICK_MS = 250;
const PROGRESS_INTERVAL_MS = 1500;
/** A stream is given up once its reader has left it paused, or its server has ignored it, for this long. */
const LONGEST_SILENCE_MS = 10_000;
/** A backlog of more revisions than this is worth a watch of its own, without previous values. */
const LONG_BACKLOG = 64;
const ALL_WATCHES = "-1";
/** Where progress cannot be asked for, a silent stream is sent a watch of an empty range, which every release refuses. */
const PING_AFTER_MS = 4000;
const PING: Creation = {
  request: { key: Buffer.from("b"), range_end: Buffer.from("a") },
  onCreated() {},
  onRefused() {},
};

/** What is known of the server at the far end of a channel. */
export interface ServerTraits {
  /** It is `etcd grpc-proxy`, which picks its own ids, confirms watches in any order, and reports no progress. */
  readonly isProxy: boolean;
  readonly reportsProgress: boolean;
  /** It has had a response that was too large to send whole. */
  needsFragments: boolean;
}

/** A watch that etcd has yet to confirm. */
interface Creation {
  readonly request: WatchCreateRequest;
  onCreated(id: string, response: WatchResponse): void;
  onRefused(error: Error): void;
}

/** One gRPC stream, which carries one watch or any number. It ends with the last of them. */
export class WatchStream {
  /** The server's revision in its latest response. */
  revision: Revision = "0";
  readonly #stream: Http2Stream;
  readonly #progress: Progress | undefined;
  readonly #watches = new Map<string, { readonly watcher: Watcher; readonly registration: Registration }>();
  /**
   * The watches that await confirmation, oldest first. Replies are matched to them by order, since a refusal has no id.
   * A proxy may answer out of order, so it is sent each request only after it has answered the one before.
   */
  readonly #creations: Creation[] = [];
  #lastId = 0;
  #ageMs = 0;
  #silentMs = 0;
  #paused = false;
  #ended = false;

  constructor(
    channel: Channel,
    readonly token: string | undefined,
    private readonly keys: Keys,
    private readonly traits: ServerTraits,
    /** Whether the stream is reserved for one watch, whose reader may then pause it. */
    readonly isDedicated: boolean,
    private readonly onEnd: () => void,
  ) {
    const status = new CallStatus();
    const decoder = new WatchDecoder((response) => this.#receive(response), channel.settings.maxReceiveBytes);
    this.#progress = traits.reportsProgress ? new Progress(() => this.#write({ progress_request: {} })) : undefined;
    this.#stream = channel.stream(WATCH.path, token, {
      head: (code, headers) => status.head(code, headers),
      trailers: (headers) => status.trailers(headers),
      data: (chunk) => status.hasMessages && this.#decode(decoder, chunk),
      end: (broken) => {
        if (this.#ended) return;
        if (broken) return this.end(broken);
        const cause = status.error;
        traits.needsFragments ||= says(cause?.cause, TOO_MANY_BYTES);
        const error = new EndpointError(cause?.message ?? "etcd ended the watch stream", { cause });
        this.end(error);
        channel.retireIfUnwell(cause);
      },
    });
  }

  /** Tells whether the server picks its own ids, by making one watch. That uses the stream up. */
  ignoresIds(key: Buffer): Promise<boolean> {
    return new Promise<boolean>((resolve, reject) => {
      this.#create({ request: { key }, onCreated: (id) => resolve(id !== String(this.#lastId)), onRefused: reject });
    }).finally(() => this.end());
  }

  /** Resolves once etcd has taken the watch. `head` is the member's revision. */
  add(request: WatchRequest, bounds: Bounds, head: Revision): Promise<ChangeQueue> {
    return new Promise((resolve, reject) => {
      let id: string | undefined, wasRemoved = false;
      const watcher = new Watcher(request, this.keys, () => {
        wasRemoved = true;
        reject(new EndpointError("the watch was withdrawn"));
        if (id !== undefined) this.#cancel(id);
      }, this.isDedicated ? (isFull) => this.#setPaused(isFull) : undefined);
      if (this.#progress) watcher.queue.requestProgress = () => this.#progress!.request();

      const create = (after: Revision, hasBacklog: boolean) => {
        const start = addToRevision(after, 1);
        const overflowsInt64 = isOlder(LARGEST_REVISION, start);
        // etcd reports no progress on a stream while one of its watches starts past the present, even by one revision.
        const fromNow = !hasBacklog && (this.traits.reportsProgress || overflowsInt64);
        const registration = this.#progress?.register() ?? { requestsBefore: 0 };
        const prev_kv = !request.keepUp && !watcher.catchUp;
        const flags = { prev_kv, progress_notify: true, fragment: this.traits.needsFragments };
        this.#create({
          request: { ...bounds, ...flags, start_revision: fromNow ? undefined : start },
          onRefused: (error) => (reject(error), watcher.queue.end(error)),
          onCreated: (given, response) => {
            const { revision } = headerOf(response);
            const missedSome = fromNow && isOlder(after, revision);
            if (missedSome && !wasRemoved) create(after, true);
            if (missedSome || wasRemoved) return this.#cancel(given);
            registration.revision = revision;
            this.#watches.set(id = given, { watcher, registration });
            resolve(watcher.queue);
          },
        });
      };
      const restart = (after: Revision, hasBacklog: boolean) => {
        if (wasRemoved) return;
        create(after, hasBacklog);
        this.#cancel(id!);
        id = undefined;
      };
      // etcd looks up each previous value, which doubles its work on a backlog.
      const isFarBehind = isOlder(addToRevision(request.after, LONG_BACKLOG), head);
      if (isFarBehind && request.ignoresReplaced && this.isDedicated && !this.traits.isProxy) {
        watcher.catchUp = { until: head, restart };
      }
      create(request.after, isOlder(request.after, head));
    });
  }

  /** Called every `TICK_MS`. */
  tick(): void {
    this.#ageMs += TICK_MS;
    this.#silentMs += TICK_MS;
    if (this.#ageMs % PROGRESS_INTERVAL_MS === 0) this.#progress?.request();
    if (!this.#progress && this.#silentMs === PING_AFTER_MS) this.#create(PING);
    if (this.#silentMs < LONGEST_SILENCE_MS) return;
    // etcd buffers a paused stream's events in memory. Ending the stream frees them, and the watch resumes later from
    // etcd's stored history.
    if (this.#paused) this.end();
    else this.end(new EndpointError("the watch stream went silent"));
  }

  /** Without an error, the store simply opens its watches again. */
  end(error?: Error): void {
    if (this.#ended) return;
    this.#ended = true;
    this.onEnd();
    this.#stream.cancel();
    for (const { onRefused } of this.#creations) onRefused(error ?? new EndpointError("the watch stream ended"));
    for (const { watcher } of this.#watches.values()) watcher.queue.end(error);
  }

  #create(creation: Creation): void {
    if (this.#creations.push(creation) === 1 || !this.traits.isProxy) this.#sendCreation(creation);
  }

  #sendCreation({ request }: Creation): void {
    this.#write({ create_request: { ...request, watch_id: String(++this.#lastId) } });
  }

  #cancel(id: string): void {
    this.#watches.delete(id);
    if (!this.#endIfUnused()) this.#write({ cancel_request: { watch_id: id } });
  }

  #endIfUnused(): boolean {
    if (this.#watches.size + this.#creations.length === 0) this.end();
    return this.#ended;
  }

  #setPaused(paused: boolean): void {
    this.#paused = paused;
    this.#silentMs = 0;
    if (paused) this.#stream.pause();
    else this.#stream.resume();
  }

  #write(message: WatchMessage): void {
    if (!this.#ended) this.#stream.write(WATCH.encode(message));
  }

  #decode(decoder: WatchDecoder, chunk: Buffer): void {
    this.#silentMs = 0;
    try {
      decoder.push(chunk);
    } catch (error) {
      this.end(malformed(`a watch response cannot be understood (${messageOf(error)})`));
    }
  }

  #receive(response: WatchResponse): void {
    if (this.#ended) return;
    this.revision = response.header?.revision ?? "0";
    if (response.created) return this.#confirm(response);
    if (response.watch_id === ALL_WATCHES && !response.canceled) return this.#broadcast(headerOf(response).revision);
    const watcher = this.#watches.get(response.watch_id)?.watcher;
    if (!watcher) return;
    const refusal = refusalIn(response);
    if (refusal) watcher.queue.end(refusal);
    else if (response.events.length > 0) watcher.receive(response);
    // A report for one watch, unasked, travels in line with its events on every release.
    else watcher.progress(headerOf(response).revision);
  }

  #confirm(response: WatchResponse): void {
    const [creation] = this.#creations;
    if (!creation) return;
    const refusal = refusalIn(response);
    if (refusal) creation.onRefused(refusal);
    else creation.onCreated(response.watch_id, response);
    this.#creations.shift();
    if (!this.#endIfUnused() && this.traits.isProxy && this.#creations[0]) this.#sendCreation(this.#creations[0]);
  }

  #broadcast(revision: string): void {
    const progress = this.#progress;
    if (!progress) return;
    progress.reported();
    for (const { watcher, registration } of this.#watches.values()) {
      if (progress.covers(registration, revision)) watcher.progress(revision);
    }
  }
}

function refusalIn({ compact_revision, canceled, cancel_reason }: WatchResponse): Error | undefined {
  if (compact_revision !== "0") return compacted();
  return canceled ? new EndpointError(`etcd cancelled the watch: ${cancel_reason || "it gave no reason"}`) : undefined;
}
