import assert from "node:assert/strict";
import { parseRevision } from "../../../../ordering/revision.ts";
import type { Topic } from "../behaviour.ts";
import { assertNewer, byId, fails, times } from "../assertions.ts";

/** Checks of `create`, `save` and their preconditions. */
export const writes: Topic = {
  async "a missing entry is not found"(f) {
    await f.seed(["ab"]);
    await fails(f.items.get(f.id("a")), "not_found");
    assert.equal(await f.items.find(f.id("a")), undefined);
  },

  async "create returns what any client then reads"(f) {
    const created = await f.items.create(f.id("a"), { n: 1 });
    const { etag, revision } = created;
    assert.deepEqual(created, { id: f.id("a"), data: { n: 1 }, etag, revision });
    assert.equal(parseRevision(revision), revision);
    assert.match(etag, /./);
    await f.bumpRevision();
    assert.deepEqual(await f.items.get(f.id("a")), created);
    assert.deepEqual(await (await f.connect()).items.find(f.id("a")), created);
  },

  async "create leaves an existing entry alone"(f) {
    const [first] = await f.seed("a");
    await fails(f.items.create(first.id, { n: 9 }), "already_exists");
    assert.deepEqual(await f.items.get(first.id), first);
  },

  async "save replaces the whole entry"(f) {
    const first = await f.items.save(f.id("a"), { n: 1, old: true });
    const second = await f.items.save(f.id("a"), { n: 2 });
    assertNewer(second.revision, first.revision);
    assert.deepEqual(await f.items.get(f.id("a")), { ...second, data: { n: 2 } });
  },

  async "every write makes a new ETag, and an old one never holds again"(f) {
    const id = f.id("a");
    const versions = [];
    for (const n of [1, 1, 2, 1]) versions.push(await f.items.save(id, { n }));
    await f.items.delete(id);
    const current = await f.items.create(id, { n: 1 });
    assert.equal(new Set([...versions, current].map(({ etag }) => etag)).size, 5);
    for (const { etag, revision } of versions) {
      await fails(f.items.save(id, { n: 9 }, { etag }), "conflict");
      await fails(f.items.save(id, { n: 9 }, { revision }), "conflict");
    }
    assert.deepEqual(await f.items.get(id), current);
  },

  async "a precondition that holds lets save through, again and again"(f) {
    let [entry] = await f.seed("a");
    entry = await f.items.save(entry.id, { n: 1 }, { etag: entry.etag });
    entry = await f.items.save(entry.id, { n: 2 }, { etag: entry.etag });
    entry = await f.items.save(entry.id, { n: 3 }, { revision: entry.revision });
    entry = await f.items.save(entry.id, { n: 4 }, { etag: entry.etag, revision: entry.revision });
    assert.deepEqual(await f.items.get(entry.id), { ...entry, data: { n: 4 } });
  },

  async "an ETag and a revision must both hold"(f) {
    const [old, current] = await f.seed("aa");
    await fails(f.items.save(old.id, {}, { etag: old.etag, revision: current.revision }), "conflict");
    await fails(f.items.save(old.id, {}, { etag: current.etag, revision: old.revision }), "conflict");
    assert.deepEqual(await f.items.get(old.id), current);
  },

  async "zero, garbage and foreign preconditions are conflicts, also on a missing entry"(f) {
    const [entry, other] = await f.seed("ab");
    const etags = ["0000000000000000", "ffffffffffffffff", "not an etag", other.etag].map((etag) => ({ etag }));
    const revisions = ["0", other.revision, "9".repeat(30)].map((revision) => ({ revision }));
    for (const id of [entry.id, f.id("missing")]) {
      for (const precondition of [...etags, ...revisions]) {
        await fails(f.items.save(id, {}, precondition), "conflict");
        await fails(f.items.update(id, () => ({}), { ...precondition, initial: {} }), "conflict");
        await fails(f.items.delete(id, precondition), "conflict");
      }
    }
    assert.deepEqual(byId((await f.items.query(f.all)).items), [entry, other]);
  },

  async "malformed options change nothing"(f) {
    const [entry] = await f.seed("a");
    for (const options of [{ etag: "" }, { etag: 1 }, { revision: "x" }, { revision: 1 }, { ttl: -1 }, { ttl: NaN }]) {
      await fails(f.items.save(entry.id, {}, options as never), "invalid");
    }
    await fails(f.items.get(entry.id, { consistency: "eventual" as never }), "invalid");
    await fails(f.items.get(entry.id, { minRevision: "-1" }), "invalid");
    assert.deepEqual(await f.items.get(entry.id), entry);
  },

  async "one of many racing writers wins"(f) {
    const clients = [f, await f.connect()];
    const race = async (loss: string, write: (n: number) => Promise<unknown>) => {
      const outcomes = await Promise.all(times(6, (n) => write(n).then(() => "won", (error) => error.code)));
      assert.deepEqual([...outcomes].sort(), [...times(5, () => loss), "won"]);
      return outcomes.indexOf("won");
    };
    const id = f.id("a");
    const creator = await race("already_exists", (n) => clients[n % 2].items.create(id, { n }));
    const { etag, data } = await f.items.get(id);
    assert.equal(data.n, creator);
    const saver = await race("conflict", (n) => clients[n % 2].items.save(id, { n }, { etag }));
    assert.equal((await f.items.get(id)).data.n, saver);
    await race("not_found", (n) => clients[n % 2].items.delete(id));
  },

  async "concurrent calls each get their own outcome"(f) {
    const [taken, doomed] = await f.seed("ab");
    const [saved, deleted, read] = await Promise.all([
      Promise.all(times(10, (n) => f.items.save(f.id(`k${n}`), { n }))),
      f.items.delete(doomed.id),
      f.items.get(taken.id),
      fails(f.items.create(taken.id, {}), "already_exists"),
      fails(f.items.save(f.id("c"), {}, { etag: taken.etag }), "conflict"),
      fails(f.items.delete(f.id("d")), "not_found"),
    ]);
    assert.deepEqual([deleted.data, read], [doomed.data, taken]);
    assert.deepEqual(await Promise.all(saved.map(({ id }) => f.items.get(id))), saved);
  },

  async "concurrent saves of one entry each get a version of their own"(f) {
    const saved = await Promise.all(times(5, (n) => f.items.save(f.id("a"), { n })));
    assert.equal(new Set(saved.map(({ etag }) => etag)).size, 5);
    const last = saved.reduce((a, b) => BigInt(a.revision) > BigInt(b.revision) ? a : b);
    assert.deepEqual(await f.items.get(f.id("a")), last);
  },

  async "a near miss of an option is refused, and an entry passes as options"(f) {
    const [entry] = await f.seed("a");
    await fails(f.items.save(entry.id, {}, { eTag: "stale" } as never), "invalid", /"etag"/);
    await fails(f.items.delete(entry.id, { revison: "1" } as never), "invalid", /"revision"/);
    assert.deepEqual(await f.items.get(entry.id), entry);
    await f.items.save(entry.id, {}, entry);
    await fails(f.items.save(entry.id, {}, entry), "conflict");
  },
};
