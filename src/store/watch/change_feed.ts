import { onAbort, throwIfAborted } from "../../../ordering/abort.ts";
import { RESET_ADVICE } from "../../../ordering/floor.ts";
import { isOlder, type Revision } from "../../../ordering/revision.ts";
import { backoffMs } from "../../../ordering/waits.ts";
import type { BackendEndpoint, ChangeBatch, ChangeStream, WatchRequest } from "../../backend.ts";
import { ClusterError, EndpointError } from "../../errors.ts";
import type { Session } from "../session/session.ts";

/** A stream that lasts this long was healthy, so the next failure starts a fresh backoff. */
const HEALTHY_AFTER_MS = 2000;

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
  #position: Revision;
  #connection: Connection | undefined;

  constructor(session: Session, request: WatchRequest) {
    this.#session = session;
    this.#request = request;
    this.#position = request.after;
  }

  requestProgress(): void {
    this.#connection?.stream.requestProgress?.();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<ChangeBatch> {
    const { guard, monitor, waits } = this.#session;
    const { signal } = this.#request;
    // A first failure is the caller's to hear. After that the cluster is known to exist, and is worth waiting for.
    let connection = await this.#connect();
    for (let idleStreams = 0;;) {
      const began = performance.now(), beganAt = this.#position;
      let failed = false;
      try {
        for await (const batch of connection.stream) {
          if (isOlder(this.#position, batch.revision)) yield this.#advance(batch);
        }
      } catch (error) {
        throwIfAborted(signal);
        if (!(error instanceof EndpointError)) throw error;
        failed = true;
        guard.leave(connection.endpoint);
        monitor.emit({ type: "reconnect", endpoint: connection.endpoint.name, error });
      } finally {
        connection.close();
      }
      if (this.#position !== beganAt || performance.now() - began > HEALTHY_AFTER_MS) idleStreams = 0;
      else await waits.sleep(backoffMs(idleStreams++), signal);
      connection = await this.#reconnect(failed);
    }
  }

  #advance({ changes, revision }: ChangeBatch): ChangeBatch {
    const { selection } = this.#request;
    const position = this.#position;
    this.#position = revision;
    return {
      revision,
      changes: changes.filter((one) => isOlder(position, one.revision) && selection.matches(one.key)),
    };
  }

  async #reconnect(failed: boolean): Promise<Connection> {
    const { selection, signal } = this.#request;
    const call = { operation: "watch", signal, consistency: "linearizable" } as const;
    for (let outages = 0;; outages++) {
      try {
        // A cluster that came back from a snapshot would accept the watch and stay silent. The guard catches it here.
        if (failed) await this.#session.range(call, { selection, limit: 1, keysOnly: true });
        return await this.#connect();
      } catch (error) {
        if (!(error instanceof ClusterError) || this.#wasReplaced(error)) throw error;
        await this.#session.waits.sleep(backoffMs(outages, 250, 2000), signal);
      }
    }
  }

  /** Whether every endpoint has another history now, which no amount of waiting will change. */
  #wasReplaced({ errors }: ClusterError): boolean {
    const replaced = errors.filter(({ error }) => error.message.includes(RESET_ADVICE));
    return replaced.length === this.#session.backend.endpoints.length;
  }

  async #connect(): Promise<Connection> {
    const { signal } = this.#request;
    // Any member will do: one that lags delivers the same changes, only later. The cluster, though, must have reached
    // the start if the store has seen it, and the attempt tells the backend so.
    const { revision: floor } = this.#session.guard;
    const at = isOlder(floor, this.#position) ? floor : this.#position;
    return this.#connection = await this.#session.guard.read(async (endpoint, attempt) => {
      const lifetime = new AbortController();
      const close = () => (stopListening(), lifetime.abort());
      const stopListening = onAbort(signal, close);
      onAbort(attempt.signal, close);
      const stream = await endpoint.watch(
        { ...this.#request, after: this.#position, signal: lifetime.signal },
        attempt,
      );
      return { revision: at, endpoint, stream, close };
    }, { operation: "watch", signal, at });
  }
}
