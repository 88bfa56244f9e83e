/**
 * The behaviours of watches, and of what is built on a history: caches and compaction.
 *
 * @module
 */
import assert from "node:assert/strict";
import type { Entry } from "../../../../store/api/entry.ts";
import type { Topic } from "../../behaviour.ts";
import { assertReached, byId, fails, namesOf } from "../../assertions.ts";
import type { Doc } from "../../fixture.ts";

/** Checks of a watch's events, bookmarks and cursors. */
export const watches: Topic = {
  async "starts with the current state and a bookmark"(f) {
    const [, a, b, c] = await f.seed("aabc");
    const { revision } = await f.items.delete(c.id);
    const watches = [f.watch(f.all), f.watch(f.all, { after: "0" })];
    for (const watch of watches) {
      const { events, bookmark } = await watch.untilBookmark();
      assert.deepEqual(events.map(({ type }) => type), ["added", "added"]);
      assert.deepEqual(byId(events.map(({ entry }) => entry)), [a, b]);
      assertReached(bookmark.revision, revision);
    }
    await f.seed("d");
    for (const watch of watches) await watch.expect("added d");
  },

  async "reports each change as its writer saw it, and nothing else"(f) {
    const watch = f.watch(f.all);
    assert.deepEqual((await watch.untilBookmark()).events, []);
    const { items } = await f.connect();
    const id = f.id("a");
    const written = [await items.create(id, { n: 0 }), await items.save(id, { n: 0 })];
    await items.update(id, (data) => data);
    await fails(items.create(id, {}), "already_exists");
    await f.bumpRevision();
    written.push(await items.update(id, () => ({ n: 1 })), await items.delete(id), await items.create(id, { n: 2 }));
    const events = await watch.expect("added a", "modified a", "modified a", "deleted a", "added a");
    assert.deepEqual(events.map(({ entry }) => entry), written);
  },

  async "after a listing's revision, misses nothing and repeats nothing"(f) {
    await f.seed("ab");
    const { revision } = await f.items.query(f.all);
    await f.seed("bc");
    const watch = f.watch(f.all, { after: revision });
    await watch.expect("modified b", "added c");
    await f.items.delete(f.id("a"));
    await watch.expect("deleted a");
  },

  async "follows one id, and not those that start like it"(f) {
    const [a] = await f.seed(["a", "ab"]);
    const watch = f.watch(a.id);
    assert.deepEqual((await watch.untilBookmark()).events.map(({ entry }) => entry), [a]);
    const ofMissing = f.watch(f.id("b"));
    assert.deepEqual((await ofMissing.untilBookmark()).events, []);
    await f.seed(["ab", "a/parts/child", "a", "b"]);
    await f.items.delete(a.id);
    await watch.expect("modified a", "deleted a");
    await ofMissing.expect("added b");
  },

  async "an entry that enters or leaves the filters is added or deleted"(f) {
    const after = await f.bumpRevision();
    const states = [false, true, true, false, false, true];
    const saved = await f.seed("aaaaaa", (n) => ({ n, on: states[n] }));
    await f.items.save(f.id("b"), { on: false });
    await f.items.delete(f.id("b"));
    await f.items.delete(f.id("a"));
    const filter = ({ data }: Entry<Doc>) => data.on === true;
    for (const watch of [f.watch(f.where("on", true), { after }), f.watch(f.all, { after, filter })]) {
      const events = await watch.expect("added a", "modified a", "deleted a", "added a", "deleted a");
      assert.deepEqual(events.map(({ entry }) => entry.data.n), [1, 2, 2, 5, 5]);
      assert.equal(events[2].entry.revision, saved[3].revision);
    }
  },

  async "filter and transform apply to the initial state and to changes"(f) {
    await f.seed("ab");
    const watch = f.watch(f.all, {
      filter: ({ data }) => data.n === 1,
      transform: (entry) => Promise.resolve({ ...entry, data: `n=${entry.data.n}` }),
    });
    const events = await watch.expect("added b");
    await f.items.deleteAll(f.all);
    events.push(...await watch.expect("deleted b"));
    assert.deepEqual(events.map(({ entry }) => entry.data), ["n=1", "n=1"]);
  },

  async "a callback that throws ends the watch there"(f) {
    const after = await f.bumpRevision();
    await f.seed("abc");
    const reason = new Error("no");
    const transform = (entry: Entry<Doc>) => entry.data.n === 1 ? Promise.reject(reason) : entry;
    const watch = f.watch(f.all, { after, transform });
    await watch.expect("added a");
    await assert.rejects(watch.take(1), (error) => error === reason);
    assert.equal(await watch.next(), undefined);
  },

  async "resumes from a cursor in the initial state"(f) {
    await f.seed("abcd");
    const { events, bookmark } = await f.watch(f.all).untilBookmark();
    await f.seed("ae");
    for (const [i, { cursor }] of events.entries()) {
      const resumed = f.watch(f.all, { after: cursor });
      assert.deepEqual(await resumed.untilBookmark(), { events: events.slice(i + 1), bookmark });
      await resumed.expect("modified a", "added e");
    }
    await f.watch(f.all, { after: bookmark.cursor }).expect("modified a", "added e");
  },

  async "resumes from every cursor, in the middle of a revision too"(f) {
    const after = await f.bumpRevision();
    await Promise.all([..."cadb"].map((name) => f.items.save(f.id(name), { on: name !== "b" })));
    await f.items.deleteAll(f.all);
    await f.items.save(f.id("z"), { on: true });
    const other = await f.connect();
    for (const [query, count] of [[f.all, 9], [f.where("on", true), 7]] as const) {
      const events = await f.watch(query, { after }).take(count);
      assert.deepEqual(namesOf([events[count - 1].entry]), ["z"]);
      for (const [i, { cursor }] of events.slice(0, -1).entries()) {
        const resumed = f.read(other.items.watch(query, { after: cursor }));
        assert.deepEqual(await resumed.take(count - i - 1), events.slice(i + 1));
        await resumed.close();
      }
    }
  },

  async "a damaged or foreign cursor is invalid"(f) {
    const { cursor } = (await f.watch(f.all).untilBookmark()).bookmark;
    for (const after of ["", "-1", "soon", cursor.slice(0, -1)]) {
      await fails(f.watch(f.all, { after }).next(), "invalid");
    }
    await fails(f.watch(f.group("main2"), { after: cursor }).next(), "invalid");
  },

  "an idle watch gets bookmarks that it can resume from": {
    guarantee: "prompt-bookmarks",
    async check(f) {
      const watch = f.watch(f.all);
      let { bookmark } = await watch.untilBookmark();
      const revision = await f.bumpRevision();
      while (BigInt(bookmark.revision) < BigInt(revision)) {
        const next = await watch.untilBookmark();
        assert.deepEqual(next.events, []);
        assertReached(next.bookmark.revision, bookmark.revision);
        bookmark = next.bookmark;
      }
      await f.seed("a");
      await f.watch(f.all, { after: bookmark.cursor }).expect("added a");
    },
  },

  async "a modified event carries the previous entry, on request"(f) {
    const after = await f.bumpRevision(), [first, second] = await f.seed("aa");
    await f.items.delete(first.id);
    const watch = (options: object) =>
      f.watch(f.all, { after, ...options }).expect("added a", "modified a", "deleted a");
    const events = await watch({ withPrevious: true });
    assert.deepEqual([events[1].entry, ...events.map(({ previous }) => previous)], [
      second,
      undefined,
      first,
      undefined,
    ]);
    assert.ok((await watch({})).every((event) => !("previous" in event)));
    const transform = (entry: object) => Promise.resolve({ ...entry, data: "hidden" });
    assert.deepEqual((await watch({ withPrevious: true, transform }))[1].previous, { ...first, data: "hidden" });
  },

  async "a long backlog has its previous entries too"(f) {
    const [first, ...later] = await f.seed("a".repeat(80));
    const events = await f.watch(f.all, { after: first.revision, withPrevious: true }).take(later.length);
    assert.deepEqual(events.map(({ previous }) => previous), [first, ...later.slice(0, -1)]);
  },
};
