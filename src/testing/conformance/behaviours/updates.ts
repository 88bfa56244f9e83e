import assert from "node:assert/strict";
import { assertNewer, fails, times } from "../assertions.ts";
import type { Topic } from "../behaviour.ts";
import type { Doc } from "../fixture.ts";

const increment = (data: Doc): Doc => ({ ...data, n: data.n! + 1 });

/** Checks of `update`. */
export const updates: Topic = {
  async "writes what the updater returns"(f) {
    const [before] = await f.seed("a");
    const after = await f.items.update(before.id, async (data, { revision, ttl }) => {
      assert.deepEqual([revision, ttl], [before.revision, undefined]);
      await f.bumpRevision();
      return increment(data);
    });
    assertNewer(after.revision, before.revision);
    assert.deepEqual(await f.items.get(before.id), { ...after, data: { n: 1 } });
  },

  async "writes nothing when nothing changed, in any order of properties"(f) {
    const before = await f.items.save(f.id("a"), { z: 1, a: { y: 1, b: 2 } });
    assert.deepEqual(await f.items.update(before.id, (data) => data), before);
    assert.deepEqual(await f.items.update(before.id, () => ({ a: { b: 2, y: 1 }, z: 1 })), before);
    assert.deepEqual(await f.items.update(before.id, (data) => data, { hint: before }), before);
    assert.deepEqual(await f.items.get(before.id), before);
  },

  async "of one key from one store take turns, and none that hangs, throws or writes the key holds up the rest"(f) {
    const [{ id }] = await f.seed("a");
    const controller = new AbortController();
    let runs = 0, hasWritten = false;
    const hanging = assert.rejects(f.items.update(id, () => new Promise(() => {}), { signal: controller.signal }));
    await Promise.all([
      assert.rejects(f.items.update(id, () => Promise.reject(new RangeError())), RangeError),
      f.items.update(id, async (data) => {
        if (!hasWritten) hasWritten = Boolean(await f.items.update(id, increment));
        return increment(data);
      }),
      ...times(30, () => f.items.update(id, (data) => (runs++, increment(data)))),
    ]);
    controller.abort();
    await hanging;
    assert.deepEqual((await f.items.get(id)).data, { n: 32 });
    assert.ok(runs < 40, `30 updaters ran ${runs} times`);
  },

  async "notices a change that was made in place"(f) {
    const [{ id }] = await f.seed("a");
    await f.items.update(id, (data) => Object.assign(data, { n: 5 }));
    assert.deepEqual((await f.items.get(id)).data, { n: 5 });
  },

  async "a missing entry is not found, unless initial stands in"(f) {
    const id = f.id("a"), initial = { n: 10 };
    await fails(f.items.update(id, () => assert.fail("There is nothing to update")), "not_found");
    const bump = (data: Doc) => Object.assign(data, increment(data));
    assert.deepEqual((await f.items.update(id, bump, { initial })).data, { n: 11 });
    assert.deepEqual((await f.items.update(id, bump, { initial })).data, { n: 12 });
    assert.deepEqual(initial, { n: 10 });
    const untouched = await f.items.update(f.id("b"), (data) => data, { initial });
    assert.deepEqual(await f.items.get(f.id("b")), untouched);
  },

  async "an updater that fails changes nothing"(f) {
    const [entry] = await f.seed("a");
    const reason = new Error("no");
    await assert.rejects(f.items.update(entry.id, () => Promise.reject(reason)), (error) => error === reason);
    await fails(f.items.update(entry.id, () => undefined as never), "invalid");
    await fails(f.items.update(entry.id, () => ({ n: NaN })), "invalid");
    assert.deepEqual(await f.items.get(entry.id), entry);
  },

  async "runs again on the version that beat it"(f) {
    const [{ id }] = await f.seed("a");
    const rival = await f.connect();
    const seen: unknown[] = [];
    const { data } = await f.items.update(id, async (data) => {
      if (seen.push(data.n) <= 2) await rival.items.save(id, { n: seen.length * 10 });
      return increment(data);
    });
    assert.deepEqual([seen, data], [[0, 10, 20], { n: 21 }]);
  },

  async "notices a deletion or a creation that beat it"(f) {
    const [{ id }] = await f.seed("a");
    await fails(f.items.update(id, (data) => f.items.delete(id).then(() => increment(data))), "not_found");
    const { data } = await f.items.update(id, async (data, { revision }) => {
      if (revision === "0") await f.items.create(id, { n: 7 });
      return increment(data);
    }, { initial: { n: 0 } });
    assert.deepEqual(data, { n: 8 });
  },

  async "a precondition is checked on every try, and on a no-op"(f) {
    const [old, { id, etag }] = await f.seed("aa");
    await fails(f.items.update(id, (data) => data, { revision: old.revision }), "conflict");
    const { revision } = await f.items.update(id, increment, { etag });
    const beaten = f.items.update(id, (data) => f.items.save(id, { n: 50 }).then(() => increment(data)), { revision });
    await fails(beaten, "conflict");
    assert.deepEqual((await f.items.get(id)).data, { n: 50 });
  },

  async "a fresh hint saves the read"(f) {
    const [hint] = await f.seed("a");
    assert.deepEqual((await f.items.update(hint.id, increment, { hint })).data, { n: 1 });
    assert.deepEqual([f.spy.reads, hint.data], [0, { n: 0 }]);
  },

  async "a stale hint decides nothing"(f) {
    const [hint, { id }] = await f.seed("aa");
    assert.deepEqual((await f.items.update(id, increment, { hint })).data, { n: 2 });
    // Each of these would be a no-op, an error or a conflict if the hint were believed.
    assert.deepEqual((await f.items.update(id, () => hint.data, { hint })).data, hint.data);
    await f.items.save(id, { n: 5 });
    const picky = (data: Doc) => data.n === 0 ? assert.fail("stale") : increment(data);
    const { etag } = await f.items.update(id, picky, { hint });
    assert.deepEqual((await f.items.update(id, increment, { hint, etag })).data, { n: 7 });
    await fails(f.items.update(id, increment, { hint, etag: hint.etag }), "conflict");
    await f.items.delete(id);
    await fails(f.items.update(id, increment, { hint }), "not_found");
    await fails(f.items.update(id, (data) => data, { hint }), "not_found");
  },

  async "another entry is no hint"(f) {
    const [a, b] = await f.seed("ab");
    await fails(f.items.update(a.id, increment, { hint: b }), "invalid");
  },

  async "concurrent updaters lose nothing"(f) {
    const clients = [f, await f.connect()];
    const options = { initial: { n: 0 } };
    const results = await Promise.all(times(20, (i) => clients[i % 2].items.update(f.id("a"), increment, options)));
    assert.deepEqual(results.map(({ data }) => data.n!).sort((a, b) => a - b), times(20, (i) => i + 1));
    assert.deepEqual((await f.items.get(f.id("a"))).data, { n: 20 });
  },
};
