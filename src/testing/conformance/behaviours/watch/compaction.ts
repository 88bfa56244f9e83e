import assert from "node:assert/strict";
import type { Topic } from "../../behaviour.ts";
import { byId, collect, fails, namesOf } from "../../assertions.ts";

/** Checks of reads, watches and caches after a compaction. */
export const compaction: Topic = {
  "old snapshots and tokens expire, and the present stays": {
    compacts: true,
    async check(f) {
      const saved = await f.seed("abc");
      const { revision: at, continue: token } = await f.items.query(f.all, { limit: 1 });
      await f.compact();
      await fails(f.items.query(f.all, { at }), "compacted");
      await fails(f.items.query(f.all, { continue: token }), "compacted");
      await fails(f.items.count(f.all, { at }), "compacted");
      await fails(collect(f.items.scan(f.all, { at })), "compacted");
      assert.deepEqual(byId((await f.items.query(f.all)).items), saved);
      assert.deepEqual(byId((await f.watch(f.all).untilBookmark()).events.map(({ entry }) => entry)), saved);
      await f.items.save(saved[0].id, {}, { etag: saved[0].etag });
    },
  },

  "the revision that was compacted to can still be read and watched from": {
    compacts: true,
    async check(f) {
      const [, entry] = await f.seed("aa");
      await f.options.compact!(entry.revision);
      await f.seed("b");
      assert.deepEqual((await f.items.query(f.all, { at: entry.revision })).items, [entry]);
      await f.watch(f.all, { after: entry.revision }).expect("added b");
    },
  },

  "a watch from before it is told to list again": {
    compacts: true,
    guarantee: "watch-compaction",
    async check(f) {
      const [first] = await f.seed("aab");
      await f.compact();
      await fails(f.watch(f.all, { after: first.revision }).take(1), "compacted", /list again/i);
      const { events } = await f.watch(f.all).untilBookmark();
      assert.deepEqual(namesOf(events.map(({ entry }) => entry)), ["a", "b"]);
    },
  },

  "a watch that is up to date goes on, with the last data of what is deleted": {
    compacts: true,
    async check(f) {
      const watch = f.watch(f.all, { after: await f.bumpRevision() });
      const [a, b] = await f.seed("ab");
      await watch.expect("added a", "added b");
      await f.options.compact!(b.revision);
      await f.items.delete(a.id);
      assert.deepEqual((await watch.expect("deleted a"))[0].entry.data, a.data);
    },
  },

  "a cache that lost its place lists again": {
    compacts: true,
    async check(f) {
      await f.seed("ab");
      const { items, spy } = await f.connect();
      const cache = items.cache(f.all);
      await cache.ready();
      spy.watchesBlocked = true;
      await f.items.delete(f.id("a"));
      const [c] = await f.seed("c");
      await f.compact();
      spy.watchesBlocked = false;
      await f.eventually("the cache has caught up", () => BigInt(cache.revision) >= BigInt(c.revision));
      assert.deepEqual(namesOf((await cache.query()).items), ["b", "c"]);
    },
  },
};
