import assert from "node:assert/strict";
import type { Entry } from "../../../store/api/entry.ts";
import type { Topic } from "../behaviour.ts";
import { assertNewer, assertReached, byId, fails, namesOf, times } from "../assertions.ts";
import type { Doc } from "../fixture.ts";

/** Checks of `delete` and `deleteAll`. */
export const deletes: Topic = {
  async "returns the last data, with the revision of the deletion"(f) {
    const [, last] = await f.seed("aa");
    const before = await f.bumpRevision();
    const deleted = await f.items.delete(last.id);
    assert.deepEqual([deleted.id, deleted.data], [last.id, last.data]);
    assertNewer(deleted.revision, before);
    assert.equal(await f.items.count(f.all, { at: deleted.revision }), 0);
    assert.deepEqual((await f.watch(f.all, { after: before }).expect("deleted a"))[0].entry, deleted);
    await fails(f.items.get(last.id), "not_found");
    await fails(f.items.delete(last.id), "not_found");
  },

  async "honours preconditions"(f) {
    const [old, a, b] = await f.seed("aab");
    await fails(f.items.delete(a.id, { etag: old.etag }), "conflict");
    await fails(f.items.delete(a.id, { revision: old.revision }), "conflict");
    await f.items.delete(a.id, { etag: a.etag });
    await f.items.delete(b.id, { revision: b.revision });
    await fails(f.items.delete(a.id, { etag: a.etag }), "conflict");
    assert.equal(await f.items.count(f.all), 0);
  },

  async "validate can refuse"(f) {
    const [entry] = await f.seed("a");
    const reason = new Error("in use");
    const validate = () => Promise.reject(reason);
    await assert.rejects(f.items.delete(entry.id, { validate }), (error) => error === reason);
    await fails(f.items.delete(entry.id, { validate: () => false }), "invalid");
    await fails(f.items.delete(f.id("missing"), { validate }), "not_found");
    assert.deepEqual(await f.items.get(entry.id), entry);
  },

  async "validate sees the very version that goes"(f) {
    const [{ id }] = await f.seed("a");
    const seen: unknown[] = [];
    const { data } = await f.items.delete(id, {
      validate: async ({ data }) => void (seen.push(data.n) === 1 && await f.items.save(id, { n: 1 })),
    });
    assert.deepEqual([seen, data], [[0, 1], { n: 1 }]);
  },

  async "a fresh hint saves the read"(f) {
    const [hint] = await f.seed("a");
    assert.deepEqual((await f.items.delete(hint.id, { hint, validate: () => {} })).data, hint.data);
    assert.equal(f.spy.reads, 0);
    assert.equal(await f.items.find(hint.id), undefined);
  },

  async "a stale hint decides nothing"(f) {
    const only = (n: number) => ({ data }: Entry<Doc>) => data.n === n;
    for (const validate of [undefined, only(1)]) {
      const [hint, { id, etag, data }] = await f.seed("aa");
      await fails(f.items.delete(id, { hint, validate: only(0) }), "invalid");
      await fails(f.items.delete(id, { hint, validate, etag: hint.etag }), "conflict");
      assert.deepEqual((await f.items.delete(id, { hint, validate, etag })).data, data);
      await fails(f.items.delete(id, { hint, validate }), "not_found");
    }
  },

  async "deleteAll removes what the query selects, and no more"(f) {
    await f.seed("abc");
    const neighbour = await f.items.save(f.outside("a"), {});
    const { count, revision } = await f.items.deleteAll(f.all);
    assert.equal(count, 3);
    assertReached(f.items.revision, revision);
    assert.equal(await f.items.count(f.all, { at: revision }), 0);
    assert.deepEqual(await f.items.get(neighbour.id), neighbour);

    const events = await f.watch(f.all, { after: neighbour.revision }).take(3);
    assert.deepEqual(events.map(({ type }) => type), times(3, () => "deleted"));
    assert.deepEqual(events.map(({ entry }) => entry.data.n).sort(), [0, 1, 2]);
    if (f.guarantees("atomic-delete-all")) { for (const { entry } of events) assert.equal(entry.revision, revision); }
  },

  async "deleteAll honours filters"(f) {
    const seeded = await f.seed("abcde", (n) => ({ odd: n % 2 === 1 }));
    const { count, revision } = await f.items.deleteAll(f.where("odd", false));
    assert.equal(count, 3);
    assert.deepEqual(namesOf((await f.items.query(f.all)).items), ["b", "d"]);
    if (!f.guarantees("atomic-delete-all")) return;
    const events = await f.watch(f.all, { after: seeded[4].revision }).take(3);
    for (const { entry } of events) assert.equal(entry.revision, revision);
  },

  async "deleteAll of nothing is no error"(f) {
    const before = await f.bumpRevision();
    for (const query of [f.all, f.where("n", 1)]) {
      const { count, revision } = await f.items.deleteAll(query);
      assert.equal(count, 0);
      assertReached(revision, before);
    }
  },

  async "deleteAll refuses a query with a misspelt field"(f) {
    await f.seed("a");
    await fails(f.items.deleteAll({ ...f.all, filter: [{ field: "n", value: 5 }] }), "invalid");
    assert.equal(await f.items.count(f.all), 1);
  },

  async "a dry run counts, and deletes nothing"(f) {
    const seeded = await f.seed("abc", (n) => ({ odd: n % 2 === 1 })), [a] = seeded;
    const { count, revision } = await f.items.deleteAll(f.all, { dryRun: true });
    assert.equal(count, 3);
    assertReached(revision, seeded[2].revision);
    assert.equal((await f.items.deleteAll(f.where("odd", false), { dryRun: true })).count, 2);
    assert.deepEqual(await f.items.delete(a.id, { dryRun: true }), { ...a, count: 1 });
    for (const options of [{ dryRun: "true" }, { dryRun: 1 }, { dryRun: null }, { dry_run: true }, { dryrun: true }]) {
      await fails(f.items.deleteAll(f.all, options as never), "invalid", /dryRun/);
      await fails(f.items.delete(a.id, options as never), "invalid", /dryRun/);
    }
    await fails(f.items.deleteAll(f.all, { cascade: true } as never), "invalid", /cascade/);
    await fails(f.items.save(a.id, {}, { dryRun: true } as never), "invalid", /dryRun/);
    assert.deepEqual(byId((await f.items.query(f.all)).items), seeded);
  },
};
