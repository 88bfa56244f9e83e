import assert from "node:assert/strict";
import { TIMED_OUT, Waits } from "../../../ordering/waits.ts";
import type { BookmarkEvent, EntryEvent, WatchEvent } from "../../store/api/entry.ts";
import { nameOf } from "./assertions.ts";

/** Reads a watch a few events at a time, and fails where it would hang. */
export class WatchReader<T> {
  readonly #events: AsyncIterator<WatchEvent<T>>;
  readonly #timeoutMs: number;
  readonly #waits = new Waits();

  constructor(events: AsyncIterator<WatchEvent<T>>, timeoutMs: number) {
    this.#events = events;
    this.#timeoutMs = timeoutMs;
  }

  /** The next event of any type, or `undefined` at the end. */
  async next(): Promise<WatchEvent<T> | undefined> {
    const result = await this.#waits.for(this.#events.next(), this.#timeoutMs);
    if (result === TIMED_OUT) assert.fail(`The watch gave no event in ${this.#timeoutMs} ms`);
    return result.value;
  }

  /** The next events that are not bookmarks. */
  async take(count: number): Promise<EntryEvent<T>[]> {
    const events = [];
    for (let deadline = performance.now() + this.#timeoutMs; events.length < count;) {
      const event = await this.next();
      assert.ok(event, "The watch ended early");
      if (event.type === "bookmark") {
        assert.ok(performance.now() < deadline, `The watch gave only bookmarks after ${events.length} events`);
      } else {
        events.push(event);
        deadline = performance.now() + this.#timeoutMs;
      }
    }
    return events;
  }

  /** Checks the next events against lines such as `"added a"`. */
  async expect(...lines: string[]): Promise<EntryEvent<T>[]> {
    const events = await this.take(lines.length);
    assert.deepEqual(events.map(({ type, entry }) => `${type} ${nameOf(entry)}`), lines);
    return events;
  }

  /** Reads up to and including the next bookmark. */
  async untilBookmark(): Promise<{ events: EntryEvent<T>[]; bookmark: BookmarkEvent }> {
    for (const events = [];;) {
      const event = await this.next();
      assert.ok(event, "The watch ended early");
      if (event.type === "bookmark") return { events, bookmark: event };
      events.push(event);
    }
  }

  /** Reads on to the end, where only bookmarks may be left. */
  async expectEnd(): Promise<void> {
    for (let event; (event = await this.next());) assert.equal(event.type, "bookmark");
  }

  /** Ends the watch, as a `break` from its loop would. */
  async close(): Promise<void> {
    await this.#events.return?.();
  }
}
