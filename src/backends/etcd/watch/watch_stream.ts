import type { IWatchRequest, IWatchResponse } from "etcd3";
import { classify, headerOf } from "../../../../ordering/etcd.ts";
import type { Duplex } from "../../../../ordering/etcd3/grpc.ts";
import type { Member } from "../../../../ordering/etcd3/member.ts";
import { addToRevision } from "../../../../ordering/revision.ts";
import type { ChangeStream, WatchRequest } from "../../../backend.ts";
import { EndpointError } from "../../../errors.ts";
import { readRanges } from "../connection/kv.ts";
import { compacted, malformed } from "../errors.ts";
import { type Bounds, isWritten, type Keys, LARGEST_REVISION } from "../keys.ts";
import { type JoinPoint, Progress } from "./progress.ts";
import { Watcher } from "./watcher.ts";

const HEARTBEAT_MS = 1500;
const PROBE_TIMEOUT_MS = 2500;
const ALL_WATCHES = "-1";

/** One watch on the stream. */
interface Registration {
  readonly watcher: Watcher;
  readonly bounds: Bounds;
  readonly joinPoint: JoinPoint;
  /** Tells the opener why etcd refused the watch, or nothing if it took it. */
  answer(refusal?: Error): void;
}

/** One gRPC stream that carries any number of watches, and notices when its member goes silent. */
export class WatchStream {
  readonly token: string | undefined;
  readonly canRequestProgress: boolean;
  ended = false;
  readonly #member: Member;
  readonly #keys: Keys;
  readonly #stream: Duplex<IWatchRequest, IWatchResponse>;
  readonly #progress: Progress | undefined;
  readonly #heartbeat: ReturnType<typeof setInterval>;
  readonly #registrations = new Map<string, Registration>();
  /** etcd answers creations in order, and leaves the id out of a refusal. */
  readonly #uncreated: string[] = [];
  #lastId = 0;
  #heard = true;

  constructor(member: Member, keys: Keys, canRequestProgress: boolean) {
    this.token = member.token;
    this.canRequestProgress = canRequestProgress;
    this.#member = member;
    this.#keys = keys;
    const stream = this.#stream = member.stream("Watch.watch");
    this.#progress = canRequestProgress ? new Progress(() => this.#write({ progress_request: {} })) : undefined;
    this.#heartbeat = setInterval(() => this.#checkLiveness(), HEARTBEAT_MS);
    stream.on("data", (response) => this.#receive(response));
    stream.on("error", (cause) => this.end(new EndpointError(classify(cause!).message, { cause })));
    stream.on("end", () => this.end(new EndpointError("etcd ended the watch stream")));
  }

  /** Resolves once etcd has taken the watch. */
  add(request: WatchRequest, bounds: Bounds): Promise<ChangeStream> {
    const id = String(++this.#lastId);
    const watcher = new Watcher(request, this.#keys, () => this.#remove(id));
    watcher.queue.requestProgress = () => this.#progress?.request();
    const start = addToRevision(request.after, 1);
    return new Promise((resolve, reject) => {
      const answer = (refusal?: Error) => refusal ? reject(refusal) : resolve(watcher.queue);
      this.#registrations.set(id, {
        watcher,
        bounds,
        joinPoint: this.#progress?.joinPoint() ?? { requestsBefore: 0 },
        answer,
      });
      this.#uncreated.push(id);
      const flags = { prev_kv: !request.keepUp, progress_notify: true, fragment: true };
      const start_revision = isWritten(start) ? start : LARGEST_REVISION;
      this.#write({ create_request: { ...bounds, ...flags, watch_id: id, start_revision } });
    });
  }

  end(error: Error): void {
    if (this.ended) return;
    this.ended = true;
    clearInterval(this.#heartbeat);
    this.#stream.cancel();
    for (const registration of this.#registrations.values()) this.#fail(registration, error);
  }

  #fail({ watcher, answer }: Registration, error: Error): void {
    answer(error);
    watcher.queue.end(error);
  }

  #remove(id: string): void {
    this.#registrations.get(id)?.answer(new EndpointError("the watch was withdrawn"));
    this.#registrations.delete(id);
    if (this.#registrations.size === 0) this.end(new EndpointError("no watch is left"));
    else this.#write({ cancel_request: { watch_id: id } });
  }

  #write(request: IWatchRequest): void {
    if (!this.ended) this.#stream.write(request);
  }

  #receive(response: IWatchResponse): void {
    this.#heard = true;
    try {
      const id = response.created ? this.#uncreated.shift() : response.watch_id;
      if (id === ALL_WATCHES && !response.canceled) return this.#broadcast(headerOf(response).revision);
      const registration = this.#registrations.get(id!);
      if (registration) this.#deliver(registration, response);
    } catch (error) {
      this.end(malformed(`a watch response cannot be understood (${(error as Error).message})`));
    }
  }

  #deliver(registration: Registration, response: IWatchResponse): void {
    if (response.compact_revision !== "0") return this.#fail(registration, compacted());
    if (response.canceled) {
      const reason = `etcd cancelled the watch: ${response.cancel_reason || "it gave no reason"}`;
      return this.#fail(registration, new EndpointError(reason));
    }
    if (response.events.length > 0) return registration.watcher.receive(response);
    // A report for one watch, unasked, travels in line with its events on every release.
    if (!response.created) return registration.watcher.progress(headerOf(response).revision);
    registration.joinPoint.revision = headerOf(response).revision;
    registration.answer();
  }

  #broadcast(revision: string): void {
    const progress = this.#progress;
    if (!progress) return;
    progress.reported();
    for (const { watcher, joinPoint } of this.#registrations.values()) {
      if (progress.covers(joinPoint, revision)) watcher.progress(revision);
    }
  }

  /** Probes a member that has been silent, since a frozen or unreachable one looks just like a quiet one. */
  #checkLiveness(): void {
    const wasSilent = !this.#heard;
    this.#heard = false;
    this.#progress?.request();
    const [registration] = this.#registrations.values();
    if (!wasSilent || !registration) return;
    const options = { needsLeader: true, grpc: { deadline: Date.now() + PROBE_TIMEOUT_MS } };
    readRanges(this.#member, [{ key: registration.bounds.key, count_only: true, serializable: true }], options).catch(
      (error) => {
        if (error instanceof EndpointError) this.end(error);
      },
    );
  }
}
