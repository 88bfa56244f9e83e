import { addToRevision, isOlder, type Revision } from "../../../../ordering/revision.ts";
import type { Change, WatchRequest } from "../../../backend.ts";
import { ChangeQueue } from "../../change_queue.ts";
import { compacted, malformed } from "../errors.ts";
import type { Keys } from "../keys.ts";
import type { WatchEvent, WatchResponse } from "../wire/responses.ts";

/** The part of a backlog that is sent without previous values. It ends early at a deletion, which needs one. */
export interface CatchUp {
  readonly until: Revision;
  /** Has the changes after a revision sent with previous values. */
  restart(after: Revision, hasBacklog: boolean): void;
}

/** Turns the responses for one watch into batches of whole revisions. */
export class Watcher {
  readonly queue: ChangeQueue;
  /** Set while the watch goes without previous values. */
  catchUp: CatchUp | undefined;
  readonly #request: WatchRequest;
  readonly #keys: Keys;
  #changes: Change[] = [];
  /** The revision of the latest event, while the next fragment may add to it. */
  #unfinished: Revision | undefined;
  /** The revision of a deletion that was asked for again. Some releases leave it out if a compaction comes between. */
  #awaited: Revision | undefined;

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
        if (!this.#add(event)) return this.#stopBefore(this.#unfinished);
      }
    } catch (error) {
      return this.queue.end(error);
    }
    if (!fragment) {
      finished = { revision: this.#unfinished!, changes: this.#changes.length };
      this.#unfinished = undefined;
    }
    if (finished) this.#push(finished.revision, this.#changes.splice(0, finished.changes));
  }

  progress(revision: Revision): void {
    if (this.#unfinished === undefined) this.#push(revision, []);
  }

  #push(revision: Revision, changes: Change[]): void {
    if (this.#awaited !== undefined && !isOlder(revision, this.#awaited)) this.queue.end(compacted());
    else this.queue.push({ revision, changes });
    const { catchUp } = this;
    if (!catchUp || this.#unfinished !== undefined || isOlder(revision, catchUp.until)) return;
    this.catchUp = undefined;
    catchUp.restart(revision, false);
  }

  #stopBefore(revision: Revision): void {
    const catchUp = this.catchUp!, after = addToRevision(revision, -1);
    const changes = this.#changes.filter((change) => change.revision !== revision);
    this.#changes = [];
    this.#unfinished = this.catchUp = undefined;
    this.#awaited = revision;
    this.#push(after, changes);
    catchUp.restart(after, true);
  }

  /** Gives false for a deletion that must be sent again. */
  #add({ type, kv, prev_kv }: WatchEvent): boolean {
    const { selection, after, keepUp } = this.#request;
    const record = this.#keys.record(kv!);
    const { key, revision } = record;
    if (!isOlder(after, revision) || !selection.matches(key)) return true;
    const deleted = type === "Delete";
    let before = prev_kv && this.#keys.record(prev_kv, key);
    if (!before && !keepUp && (deleted || kv!.version !== "1")) {
      if (!this.catchUp) throw compacted();
      if (deleted) return false;
      before = record;
    }
    if (deleted && revision === this.#awaited) this.#awaited = undefined;
    this.#changes.push({ key, revision, before, after: deleted ? undefined : record });
    return true;
  }
}
