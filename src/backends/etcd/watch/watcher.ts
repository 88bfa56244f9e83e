import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import type { Change, WatchRequest } from "../../../backend.ts";
import { ChangeQueue } from "../../change_queue.ts";
import { compacted, malformed } from "../errors.ts";
import type { Keys } from "../keys.ts";
import type { WatchEvent, WatchResponse } from "../wire/responses.ts";

/** Turns the responses for one watch into batches of whole revisions. */
export class Watcher {
  readonly queue: ChangeQueue;
  readonly #request: WatchRequest;
  readonly #keys: Keys;
  #changes: Change[] = [];
  /** The revision of the latest event, while the next fragment may add to it. */
  #unfinished: Revision | undefined;

  constructor(request: WatchRequest, keys: Keys, onEnd: () => void, onPressure?: (isFull: boolean) => void) {
    this.queue = new ChangeQueue(request.signal, onEnd, onPressure);
    this.#request = request;
    this.#keys = keys;
  }

  /** Queues the events of a response. Its revision comes from them, since during a backlog the header is far ahead. */
  receive({ events, fragment }: Pick<WatchResponse, "events" | "fragment">): void {
    let finished: { revision: Revision; changes: number } | undefined;
    try {
      for (const event of events) {
        if (!event.kv) throw malformed("an event has no key");
        if (this.#unfinished !== undefined && this.#unfinished !== event.kv.mod_revision) {
          finished = { revision: this.#unfinished, changes: this.#changes.length };
        }
        this.#unfinished = event.kv.mod_revision;
        this.#add(event);
      }
    } catch (error) {
      return this.queue.end(error);
    }
    if (!fragment) {
      finished = { revision: this.#unfinished!, changes: this.#changes.length };
      this.#unfinished = undefined;
    }
    if (finished) this.queue.push({ revision: finished.revision, changes: this.#changes.splice(0, finished.changes) });
  }

  progress(revision: Revision): void {
    if (this.#unfinished === undefined) this.queue.push({ changes: [], revision });
  }

  #add({ type, kv, prev_kv }: WatchEvent): void {
    const { selection, after, keepUp } = this.#request;
    const record = this.#keys.record(kv!);
    const { key, revision } = record;
    if (!isOlder(after, revision) || !selection.matches(key)) return;
    const deleted = type === "Delete";
    if (!prev_kv && !keepUp && (deleted || kv!.version !== "1")) throw compacted();
    const before = prev_kv && this.#keys.record(prev_kv, key);
    this.#changes.push({ key, revision, before, after: deleted ? undefined : record });
  }
}
