import assert from "node:assert/strict";
import type { Topic } from "../../behaviour.ts";
import { times } from "../../assertions.ts";

const DEFAULT_BACKLOG = 2500;

/** Checks of watches under backlogs, broken streams, slow readers and cancellation. */
export const watchDelivery: Topic = {
  async "delivers a long backlog of revisions, across broken streams"(f) {
    const { backlog = DEFAULT_BACKLOG } = f.options;
    const after = await f.bumpRevision();
    const saved = await f.seed(times(backlog, (n) => `k${n % 10}`));
    const watch = f.watch(f.all, { after });
    const events = [];
    while (events.length < backlog) {
      events.push(...await watch.take(Math.min(Math.ceil(backlog / 5), backlog - events.length)));
      f.spy.breakWatches();
    }
    assert.deepEqual(events.map(({ entry }) => entry), saved);
    assert.equal(events.filter(({ type }) => type === "added").length, Math.min(backlog, 10));
    const [middle, ...rest] = events.slice(backlog / 2);
    assert.deepEqual(await f.watch(f.all, { after: middle.cursor }).take(rest.length), rest);
    await f.seed("z");
    await watch.expect("added z");
    assert.ok(f.store.counters.reconnects > 0);
  },

  async "joins its initial state to the changes without a seam"(f) {
    await f.seed("a");
    const writing = f.seed(times(30, () => "a"), (n) => ({ n: n + 1 }));
    const watch = f.watch(f.all);
    const [{ entry }] = await watch.expect("added a");
    await writing;
    const later = await watch.take(30 - entry.data.n!);
    assert.deepEqual(later.map((event) => event.entry.data.n), times(later.length, (i) => entry.data.n! + i + 1));
  },

  async "a slow reader misses nothing, and holds up no other"(f) {
    const [slow, quick] = [f.watch(f.all), f.watch(f.all)];
    await Promise.all([slow.untilBookmark(), quick.untilBookmark()]);
    await f.seed("a");
    await Promise.all([slow.expect("added a"), quick.expect("added a")]);

    // More than a backend is expected to queue for one reader.
    const padding = "x".repeat(200_000);
    for (let n = 0; n < 24; n++) {
      await f.items.save(f.id("a"), { n, padding });
      assert.equal((await quick.take(1))[0].entry.data.n, n);
    }
    await f.items.delete(f.id("a"));
    assert.deepEqual((await slow.take(24)).map(({ entry }) => entry.data.n), times(24, (n) => n));
    await slow.expect("deleted a");
  },

  async "many watches each get their own events, and their own copies"(f) {
    const after = await f.bumpRevision();
    const watches = times(60, (i) => f.watch(i % 3 === 0 ? f.all : f.id(`k${i % 3}`), { after }));
    const reading = Promise.all(watches.map(async (watch, i) => {
      const [{ entry }] = await (i % 3 === 0 ? watch.expect("added k1", "added k2") : watch.expect(`added k${i % 3}`));
      assert.equal(entry.data.seen, undefined);
      entry.data.seen = true;
    }));
    await Promise.all([reading, f.seed(["k1", "k2"])]);
  },

  async "leaving frees the stream, even while a read is waiting"(f) {
    const after = await f.bumpRevision();
    await f.seed("a");
    for await (const _ of f.items.watch(f.all, { after })) break;
    assert.equal(f.spy.openStreams, 0);

    const watch = f.watch(f.all, { after });
    await watch.expect("added a");
    await Promise.all([watch.expectEnd(), watch.close()]);
    assert.equal(f.spy.openStreams, 0);
  },

  async "aborting ends it with the signal's reason, and no other watch"(f) {
    const after = await f.bumpRevision();
    await f.seed("a");
    const controller = new AbortController(), reason = new Error("enough");
    const [aborted, other] = [f.watch(f.all, { after, signal: controller.signal }), f.watch(f.all, { after })];
    await Promise.all([aborted.expect("added a"), other.expect("added a")]);
    const waiting = assert.rejects(aborted.take(1), (error) => error === reason);
    controller.abort(reason);
    await waiting;
    await assert.rejects(f.watch(f.all, { signal: controller.signal }).next(), (error) => error === reason);
    assert.equal(f.spy.openStreams, 1);
    await f.seed("b");
    await other.expect("added b");
  },

  async "closing the store ends it"(f) {
    const after = await f.bumpRevision();
    await f.seed("a");
    const watch = f.watch(f.all, { after });
    await watch.expect("added a");
    await Promise.all([watch.expectEnd(), f.store.close()]);
    assert.equal(f.spy.openStreams, 0);
  },
};
