import assert from "node:assert/strict";
import type { Topic } from "../behaviour.ts";
import { assertReached, collect, fails, times } from "../assertions.ts";

/** Checks of the promise that a read never goes back in time. */
export const ordering: Topic = {
  async "every kind of answer raises the floor"(f) {
    const [entry] = await f.seed("a");
    assertReached(f.store.revision, entry.revision);
    const { items, store } = await f.connect();
    assert.equal(store.revision, "0");
    const calls = [
      () => items.get(entry.id),
      () => items.find(f.id("missing")),
      () => items.query(f.all),
      () => items.count(f.all),
      () => collect(items.scan(f.all)),
      () => fails(items.create(entry.id, {}), "already_exists"),
      () => fails(items.save(entry.id, {}, { etag: "stale" }), "conflict"),
      () => fails(items.delete(f.id("missing")), "not_found"),
      () => items.update(entry.id, (data) => data),
      () => f.read(items.watch(f.all, { after: items.revision })).take(1),
    ];
    for (const [i, call] of calls.entries()) {
      // Writing the entry itself, since some servers tell no more than its version when they refuse a write.
      const { revision } = await f.items.save(entry.id, { n: i });
      await call();
      assertReached(store.revision, revision);
      assert.equal(items.revision, store.revision);
    }
  },

  async "a serializable read sees the store's own writes"(f) {
    const { items } = await f.connect({ consistency: "serializable" });
    for (let n = 0; n < 5; n++) {
      const saved = await items.save(f.id("a"), { n });
      assert.deepEqual(await items.get(saved.id), saved);
      assert.deepEqual((await items.query(f.all)).items, [saved]);
      await items.delete(saved.id);
      assert.equal(await items.find(saved.id), undefined);
    }
  },

  async "minRevision carries the promise to another client"(f) {
    const { items } = await f.connect({ consistency: "serializable" });
    for (let n = 0; n < 5; n++) {
      const saved = await f.items.save(f.id("a"), { n });
      const options = { minRevision: f.store.revision };
      assert.deepEqual(
        n % 2 ? await items.get(saved.id, options) : (await items.query(f.all, options)).items[0],
        saved,
      );
    }
  },

  async "a revision from the future fails that call alone"(f) {
    const [entry] = await f.seed("a");
    const { items } = await f.connect({ onViolation: "error" });
    const future = String(BigInt(entry.revision) + 1_000_000_000n);
    await Promise.all([
      fails(items.get(entry.id, { minRevision: future }), "order_violation"),
      fails(items.query(f.all, { minRevision: future, consistency: "serializable" }), "order_violation"),
      fails(items.query(f.all, { at: future }), "order_violation"),
    ]);
    assert.ok(BigInt(items.revision) < BigInt(future));
    assert.deepEqual(await items.get(entry.id), entry);
  },

  async "reads that race with writes never go back, and raise no violation"(f) {
    const [{ id }] = await f.seed("a");
    let latest = 0;
    const write = async () => {
      for (let n = 1; n <= 15; n++) latest = (await f.items.save(id, { n })).data.n!;
    };
    const read = async () => {
      for (let i = 0; i < 15; i++) {
        const least = latest;
        const { data } = await f.items.get(id);
        assert.ok(data.n! >= least, `Read ${data.n} after ${least}`);
        latest = Math.max(latest, data.n!);
      }
    };
    await Promise.all([write(), ...times(3, read)]);
    assert.equal(f.store.counters.violations, 0);
  },
};
