import type { IEvent, IWatchResponse } from "etcd3";
import type { Revision } from "../../../../ordering/revision.ts";
import type { Change, WatchRequest } from "../../../backend.ts";
import { ChangeQueue } from "../../change_queue.ts";
import { compacted } from "../errors.ts";
import type { Keys } from "../keys.ts";

/** Turns the responses for one watch into batches of whole revisions. */
export class Watcher {
  readonly queue: ChangeQueue;
  readonly #request: WatchRequest;
  readonly #keys: Keys;
  /** The events of a revision that the next fragment may add to. */
  #unfinished: IEvent[] = [];

  constructor(request: WatchRequest, keys: Keys, onEnd: () => void) {
    this.queue = new ChangeQueue(request.signal, onEnd);
    this.#request = request;
    this.#keys = keys;
  }

  /** Queues the events of a response. Its revision comes from them, since during a backlog the header is far ahead. */
  receive({ events, fragment }: IWatchResponse): void {
    const whole = this.#unfinished.concat(events);
    const last = whole[whole.length - 1].kv.mod_revision;
    this.#unfinished = fragment ? whole.splice(whole.findIndex((event) => event.kv.mod_revision === last)) : [];
    if (whole.length === 0) return;
    try {
      const changes = whole.flatMap((event) => this.#changeOf(event) ?? []);
      this.queue.push({ changes, revision: whole[whole.length - 1].kv.mod_revision });
    } catch (error) {
      this.queue.end(error);
    }
  }

  progress(revision: Revision): void {
    if (this.#unfinished.length === 0) this.queue.push({ changes: [], revision });
  }

  #changeOf({ type, kv, prev_kv }: IEvent): Change | undefined {
    const record = this.#keys.record(kv);
    const { key, revision } = record;
    if (!this.#request.selection.matches(key)) return undefined;
    const deleted = type === "Delete";
    if (!prev_kv && !this.#request.keepUp && (deleted || kv.version !== "1")) throw compacted();
    return {
      key,
      revision,
      before: prev_kv ? this.#keys.record(prev_kv) : undefined,
      after: deleted ? undefined : record,
    };
  }
}
