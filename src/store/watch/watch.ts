/**
 * Watches. A `ChangeFeed` outlasts broken streams, `follow.ts` gives each watch a feed of its own or a place in a shared
 * one, and a {@linkcode Watch} makes events of the changes.
 *
 * @module
 */
import { onAbort, onceAtAbort, throwIfAborted } from "../../../ordering/abort.ts";
import { addToRevision, isOlder, parseRevision, type Revision } from "../../../ordering/revision.ts";
import { TIMED_OUT } from "../../../ordering/waits.ts";
import type { Change, ChangeBatch, StoredRecord } from "../../backend.ts";
import { CorruptError } from "../../errors.ts";
import type { WatchOptions } from "../api/call_options.ts";
import { checkCallbacks, isOn } from "../api/checks.ts";
import type { Entry, EntryEvent, WatchEvent } from "../api/entry.ts";
import { deletedEntry, tryDecode } from "../layout/layout.ts";
import { pages } from "../read/pages.ts";
import { looksLikeToken, type Position, Tokens } from "../read/token.ts";
import type { View } from "../read/view.ts";
import { HeldPages } from "../session/page_budget.ts";
import type { Call, Session } from "../session/session.ts";
import { follow } from "./follow.ts";

/** Progress without events is reported this long after it is made, so that bookmarks stay few. */
const BOOKMARK_DELAY_MS = 1000;

type ViewEvent<T> = Omit<EntryEvent<T>, "cursor">;

/** Turns a snapshot and the changes after it into one watch's events. */
export class Watch<T, U> {
  readonly #session: Session;
  readonly #call: Call & { signal: AbortSignal };
  readonly #view: View<T>;
  readonly #options: WatchOptions<T, U>;
  readonly #cursors: Tokens;

  constructor(session: Session, call: Call & { signal: AbortSignal }, view: View<T>, options: WatchOptions<T, U>) {
    const { after, filter, transform } = options;
    checkCallbacks({ filter, transform });
    this.#session = session;
    this.#call = call;
    this.#view = view;
    this.#options = { after, filter, transform, withPrevious: isOn("withPrevious", options.withPrevious) };
    this.#cursors = new Tokens("cursor", view.selection.signature);
  }

  events(): AsyncGenerator<WatchEvent<U>> {
    const { after = "0" } = this.#options;
    const start: Position = looksLikeToken(after) ? this.#cursors.read(after) : { revision: parseRevision(after) };
    const lists = start.revision === "0" || start.afterKey !== undefined;
    return lists ? this.#stateAndChanges(start) : this.#changesAfter(start, false);
  }

  async *#stateAndChanges(start: Position): AsyncGenerator<WatchEvent<U>> {
    yield* this.#changesAfter({ revision: yield* this.#initialState(start) }, true);
  }

  async *#initialState({ revision, afterKey }: Position): AsyncGenerator<WatchEvent<U>, Revision> {
    const { pacer, pageBudget } = this.#session;
    const heldPages = new HeldPages(pageBudget);
    const release = onceAtAbort(this.#call.signal, () => heldPages.release());
    const at = afterKey === undefined ? undefined : revision;
    const listing = { selection: this.#view.selection, at, after: afterKey, heldPages };
    for await (const page of pages(this.#session, this.#call, listing)) {
      revision = page.revision;
      for (const record of page.records) {
        const pause = pacer.pace();
        if (pause) await pause;
        const entry = this.#entryIfMatching(record);
        if (entry) {
          yield this.#event({ type: "added", entry }, { revision, afterKey: record.position ?? record.key });
        }
      }
    }
    release();
    yield this.#bookmark(revision);
    return revision;
  }

  async *#changesAfter(start: Position, hasListed: boolean): AsyncGenerator<WatchEvent<U>> {
    const { signal } = this.#call;
    const after = start.changeCount ? addToRevision(start.revision, -1) : start.revision;
    const ignoresReplaced = this.#showsEveryValue && !this.#options.withPrevious;
    const { pacer } = this.#session;
    const request = { selection: this.#view.selection, after, signal, ignoresReplaced };
    const batches = follow(this.#session, request, { hasListed, view: this.#view as View<unknown> });
    let reported = after, reached = after, bookmarkDue = 0;
    let pending: Promise<IteratorResult<ChangeBatch>> | undefined;

    while (true) {
      pending ??= batches.next();
      const next = isOlder(reported, reached)
        ? await this.#session.waits.for(pending, bookmarkDue - performance.now(), signal)
        : await pending;
      const pause = pacer.pace();
      if (pause) await pause;
      if (next !== TIMED_OUT) {
        pending = undefined;
        const { changes, revision }: ChangeBatch = next.value;
        const wasUpToDate = reported === reached;
        let delivered = false;
        for (const { change, position, index } of positionsOf(changes)) {
          if (change.revision === start.revision && index <= (start.changeCount ?? 0)) continue;
          const pause = pacer.pace();
          if (pause) await pause;
          const viewEvent = this.#toViewEvent(change);
          if (!viewEvent) continue;
          yield this.#event(viewEvent, position);
          delivered = true;
          if (!position.changeCount) reported = position.revision;
        }
        reached = revision;
        if (wasUpToDate || delivered) bookmarkDue = performance.now() + BOOKMARK_DELAY_MS;
      }
      if (isOlder(reported, reached) && (next === TIMED_OUT || performance.now() >= bookmarkDue)) {
        yield this.#bookmark(reported = reached);
      }
    }
  }

  /** The event that a change makes in this view, if any. An entry that stops matching is a deletion. */
  #toViewEvent({ before, after, revision }: Change): ViewEvent<T> | undefined {
    const entry = after && this.#entryIfMatching(after);
    if (before && this.#wasInView(before)) {
      return entry
        ? { type: "modified", entry, previous: this.#previous(before) }
        : { type: "deleted", entry: deletedEntry(this.#view.layout, before, revision) };
    }
    return entry && { type: "added", entry };
  }

  #previous(record: StoredRecord): Entry<T> | undefined {
    const entry = this.#options.withPrevious ? tryDecode(this.#view.layout, record) : undefined;
    return entry instanceof CorruptError ? undefined : entry;
  }

  #entryIfMatching(record: StoredRecord): Entry<T> | undefined {
    const entry = this.#view.entryIfMatching(record);
    const { filter } = this.#options;
    return entry && (!filter || filter(entry)) ? entry : undefined;
  }

  get #showsEveryValue(): boolean {
    return !this.#view.test && !this.#options.filter && !this.#view.onCorrupt;
  }

  #wasInView(record: StoredRecord): boolean {
    if (this.#showsEveryValue) return true;
    const { onCorrupt, layout } = this.#view;
    const { filter } = this.#options;
    const entry = tryDecode(layout, record);
    // A corrupt value that was skipped is out of view. Otherwise nobody knows, and an event too many is the safer error.
    if (entry instanceof CorruptError) return !onCorrupt;
    return this.#view.passes(entry) && (!filter || Boolean(filter(entry)));
  }

  /** Only a transform makes it a promise, since a backlog would pay for one on every event. */
  #event({ type, entry, previous }: ViewEvent<T>, position: Position): WatchEvent<U> | Promise<WatchEvent<U>> {
    const { transform } = this.#options;
    const eventOf = (shown: Entry<unknown>, before: Entry<unknown> | undefined) => {
      this.#observe(position.revision);
      const event = { type, entry: shown, cursor: this.#cursors.write(position) };
      return (before ? { ...event, previous: before } : event) as EntryEvent<U>;
    };
    if (!transform) return eventOf(entry, previous);
    const transformBoth = async () => [previous && await transform(previous), await transform(entry)] as const;
    return unlessAborted(transformBoth(), this.#call.signal).then(([before, shown]) => eventOf(shown, before));
  }

  #bookmark(revision: Revision): WatchEvent<U> {
    this.#observe(revision);
    return { type: "bookmark", revision, cursor: this.#cursors.write({ revision }) };
  }

  /** Raises the floor, unless `resetFloor` has ended the watch, whose revisions then belong to the old history. */
  #observe(revision: Revision): void {
    throwIfAborted(this.#call.signal);
    const { guard } = this.#session;
    if (isOlder(guard.revision, revision)) guard.observe(revision);
  }
}

/** Waits for a user's callback until the signal aborts, since it may never settle. */
function unlessAborted<R>(result: R | PromiseLike<R>, signal: AbortSignal): Promise<R> {
  return new Promise((resolve, reject) => {
    Promise.resolve(result).then(resolve, reject).finally(onAbort(signal, reject));
    throwIfAborted(signal);
  });
}

/** Numbers the changes within each revision, from 1. After a revision's last change, the position is its end. */
function* positionsOf(changes: readonly Change[]): Generator<{ change: Change; position: Position; index: number }> {
  let index = 0;
  for (const [at, change] of changes.entries()) {
    const { revision } = change;
    index = changes[at - 1]?.revision === revision ? index + 1 : 1;
    yield {
      change,
      index,
      position: changes[at + 1]?.revision === revision ? { revision, changeCount: index } : { revision },
    };
  }
}
