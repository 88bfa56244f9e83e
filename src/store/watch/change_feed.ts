import { onAbort, throwIfAborted } from "../../../ordering/abort.ts";
import { isOlder, newest, type Revision } from "../../../ordering/revision.ts";
import { backoffMs } from "../../../ordering/waits.ts";
import type { BackendEndpoint, ChangeBatch, ChangeStream, WatchRequest } from "../../backend.ts";
import { CompactedError, DeniedError, EndpointError } from "../../errors.ts";
import { checkHistory, outlastOutage } from "../read/outage.ts";
import { DenialGrace } from "../session/denial_grace.ts";
import type { Call, Session } from "../session/session.ts";

/** A stream that lasts this long was healthy, so the next failure starts a fresh backoff. */
const HEALTHY_AFTER_MS = 2000;
/** One stream that breaks is routine. After this many in a row that brought nothing, the feed is not moving. */
const MOST_QUIET_FAILURES = 2;

/** The cluster was restored to a point that the floor accepts, but that a feed had already passed. */
export class HistoryLostError extends CompactedError {
  override name = CompactedError.name;
}

export interface FeedOptions {
  /** The cluster has just answered this reader, and so is known to exist and to let it in. */
  readonly hasListed: boolean;
  /** For a reader that counts the feed's denials together with its own. */
  readonly grace?: DenialGrace;
  /** Hears why the feed is not moving, each time before it tries again. */
  readonly onFailure?: (error: unknown) => void;
}

interface Connection {
  readonly revision: Revision;
  readonly endpoint: BackendEndpoint;
  readonly stream: ChangeStream;
  close(): void;
}

/** Every change to a selection, in order and once, however often the stream under it breaks. */
export class ChangeFeed implements AsyncIterable<ChangeBatch> {
  readonly #session: Session;
  readonly #request: WatchRequest;
  readonly #call: Call;
  readonly #hasListed: boolean;
  readonly #grace: DenialGrace;
  readonly #onFailure: FeedOptions["onFailure"];
  #position: Revision;
  /** The newest revision that the cluster has shown this reader. The floor has only those that reached the user. */
  #seen: Revision;
  #saidWaiting = false;
  #connection: Connection | undefined;

  constructor(session: Session, request: WatchRequest, { hasListed, grace, onFailure }: FeedOptions) {
    this.#session = session;
    this.#request = request;
    this.#call = { operation: "watch", signal: request.signal };
    this.#hasListed = hasListed;
    this.#grace = grace ?? new DenialGrace(session.backend.clock);
    this.#onFailure = onFailure;
    this.#position = request.after;
    this.#seen = hasListed ? request.after : "0";
  }

  requestProgress(): void {
    this.#connection?.stream.requestProgress?.();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<ChangeBatch> {
    const { signal } = this.#request;
    const { watchGate } = this.#session;
    // The caller hears if its very first request fails. After that the cluster is worth waiting for.
    let connection = await (this.#hasListed ? this.#reconnect(false) : watchGate.run(signal, () => this.#connect()));
    for (let idleStreams = 0;;) {
      const began = performance.now();
      const beganAt = this.#position;
      let failure: unknown;
      try {
        for await (const batch of connection.stream) {
          if (isOlder(this.#position, batch.revision)) yield this.#advance(batch);
        }
      } catch (error) {
        throwIfAborted(signal);
        failure = error;
      } finally {
        connection.close();
      }
      const wasHealthy = this.#position !== beganAt || performance.now() - began > HEALTHY_AFTER_MS;
      idleStreams = wasHealthy ? 0 : idleStreams + 1;
      if (wasHealthy) this.#grace.reset();
      if (failure !== undefined) this.#onBroken(connection.endpoint, failure, idleStreams);
      if (!wasHealthy) await this.#session.waits.sleep(backoffMs(idleStreams - 1), signal);
      connection = await this.#reconnect(failure !== undefined);
    }
  }

  /** Throws a stream's error, unless another stream may do better. */
  #onBroken(endpoint: BackendEndpoint, error: unknown, idleStreams: number): void {
    const { guard, monitor } = this.#session;
    if (!(error instanceof EndpointError)) throw error;
    const reason = error.cause instanceof DeniedError ? error.cause : error;
    const isShortDenial = this.#grace.covers(reason);
    if (reason !== error && !isShortDenial) throw reason;
    guard.leave(endpoint);
    monitor.emit({ type: "reconnect", endpoint: endpoint.name, error });
    if (idleStreams > MOST_QUIET_FAILURES) this.#onFailure?.(reason);
  }

  #advance({ changes, revision }: ChangeBatch): ChangeBatch {
    const { selection } = this.#request;
    const position = this.#position;
    this.#position = this.#seen = revision;
    return {
      revision,
      changes: changes.filter((one) => isOlder(position, one.revision) && selection.matches(one.key)),
    };
  }

  #reconnect(isSuspect: boolean): Promise<Connection> {
    const options = { isSuspect, grace: this.#grace, onFailure: this.#onFailure };
    return outlastOutage(this.#session, this.#call, this.#request.selection, () => this.#connect(), options);
  }

  async #connect(): Promise<Connection> {
    const { guard, monitor } = this.#session;
    const floor = guard.revision, after = this.#position;
    const connection = await this.#open(isOlder(floor, after) ? floor : after);
    const { endpoint, stream: { openedAt } } = connection;
    if (openedAt !== undefined && isOlder(openedAt, newest(floor, this.#seen))) {
      await this.#checkHistory().catch((error) => {
        connection.close();
        throw error;
      });
    }
    if (openedAt !== undefined && isOlder(openedAt, after) && isOlder(floor, after) && !this.#saidWaiting) {
      this.#saidWaiting = true;
      monitor.emit({ type: "waiting", endpoint: endpoint.name, after, revision: openedAt });
    }
    return this.#connection = connection;
  }

  /** A member that lags delivers the same changes, only later. One that was restored would deliver others. */
  async #checkHistory(): Promise<void> {
    const revision = await checkHistory(this.#session, this.#call, this.#request.selection);
    if (revision === undefined) return;
    if (!isOlder(revision, this.#seen)) return;
    throw new HistoryLostError(`The cluster has gone back from revision ${this.#seen} to ${revision}; list again`);
  }

  /** Any member will do, but the cluster must have reached `at`, and the attempt tells the backend so. */
  #open(at: Revision): Promise<Connection> {
    const { signal } = this.#request;
    const { guard } = this.#session;
    return guard.read(async (endpoint, attempt) => {
      const lifetime = new AbortController();
      const close = () => (stopListening(), lifetime.abort());
      const stopListening = onAbort(signal, close);
      onAbort(attempt.signal, close);
      const request = { ...this.#request, after: this.#position, signal: lifetime.signal };
      return { revision: at, endpoint, stream: await endpoint.watch(request, attempt), close };
    }, { ...this.#call, at, consistency: guard.hasReplicas ? "serializable" : undefined });
  }
}
