import assert from "node:assert/strict";
import type { Topic } from "../../behaviour.ts";
import { fails, nameOf, namesOf } from "../../assertions.ts";

/** Checks of the watch-backed cache. */
export const cache: Topic = {
  async "holds what matches its query, and answers without the server"(f) {
    const [b, a] = await f.seed("ba");
    await f.items.save(f.outside("a"), {});
    const cache = f.items.cache(f.all);
    await cache.ready();
    const { reads } = f.spy;
    assert.deepEqual(await cache.get(a.id), a);
    assert.deepEqual((await cache.query()).items, [a, b]);
    assert.equal(await cache.count(f.where("n", 1)), 1);
    assert.equal(await cache.find(f.outside("a")), undefined);
    await fails(cache.get(f.id("missing")), "not_found");
    assert.equal(f.spy.reads, reads);
  },

  async "sees its store's writes and deletions at once"(f) {
    const cache = f.items.cache(f.all);
    for (let n = 0; n < 5; n++) {
      const saved = await f.items.save(f.id("a"), { n });
      assert.deepEqual(await cache.get(saved.id), saved);
      const updated = await f.items.update(saved.id, () => ({ n: -1 }));
      assert.deepEqual((await cache.query()).items, [updated]);
      await (n % 2 ? f.items.delete(saved.id) : f.items.deleteAll(f.all));
      assert.deepEqual([await cache.find(saved.id), await cache.count()], [undefined, 0]);
    }
  },

  async "is not stalled by writes outside its query"(f) {
    const [entry] = await f.seed("a");
    const cache = f.items.cache(f.all);
    await cache.ready();
    await f.bumpRevision();
    await f.eventually("the cache answers by itself again", async () => {
      const { reads } = f.spy;
      assert.deepEqual(await cache.get(entry.id), entry);
      return f.spy.reads === reads;
    });
  },

  async "follows another client's writes, and honours minRevision"(f) {
    const { items } = await f.connect();
    const cache = items.cache(f.all);
    await cache.ready();
    const [a] = await f.seed("a");
    assert.deepEqual(await cache.get(a.id, { minRevision: a.revision }), a);
    await f.items.delete(a.id);
    await f.eventually("the deletion reaches the cache", async () => await cache.count() === 0);
  },

  async "entries enter and leave its filters and indexes"(f) {
    const cache = f.items.cache(f.where("on", true), { indexes: ["spec.app"] });
    const put = (name: string, app: unknown, on = true) => f.items.save(f.id(name), { on, spec: { app } });
    const of = async (value: string | number) =>
      namesOf((await cache.query({ filters: [{ field: "spec.app", value }] })).items).join("");
    await Promise.all([put("a", "x"), put("b", "x"), put("c", 1), put("d", "x", false)]);
    assert.deepEqual([await of("x"), await of(1), await of("1")], ["ab", "c", ""]);
    await Promise.all([put("a", 1), put("b", "x", false), put("d", "x"), f.items.delete(f.id("c"))]);
    assert.deepEqual([await of("x"), await of(1)], ["d", "a"]);
    assert.equal(await cache.find(f.id("b")), undefined);
  },

  async "returns frozen entries, which serve as hints"(f) {
    const { id } = await f.items.save(f.id("a"), { list: [{}] });
    const cache = f.items.cache(f.all);
    const hint = await cache.get(id);
    for (const entry of [hint, await cache.get(id, { consistency: "linearizable" }), ...(await cache.query()).items]) {
      const list = entry.data.list as object[];
      assert.ok([entry, entry.data, list, list[0]].every(Object.isFrozen));
    }
    assert.equal((await f.items.update(id, (data) => Object.assign(data, { n: 1 }), { hint })).data.n, 1);
  },

  async "pages through one snapshot"(f) {
    await f.seed("abc");
    const cache = f.items.cache(f.all);
    const first = await cache.query({}, { limit: 2 });
    await f.items.deleteAll(f.all);
    const second = await cache.query({}, { limit: 2, continue: first.continue });
    assert.deepEqual([...first.items, ...second.items].map(nameOf).sort(), ["a", "b", "c"]);
  },

  async "asks the server while its stream is down"(f) {
    const cache = f.items.cache(f.all);
    await cache.ready();
    f.spy.watchesBlocked = true;
    const [entry] = await f.seed("a");
    assert.deepEqual([await cache.get(entry.id), await cache.count()], [entry, 1]);
  },

  async "closing frees its stream and leaves the store open"(f) {
    const cache = f.items.cache(f.all);
    await f.eventually("the cache is watching", () => f.spy.openStreams === 1);
    await cache.close();
    assert.equal(f.spy.openStreams, 0);
    await fails(cache.find(f.id("a")), "closed");
    await f.seed("a");
  },
};
