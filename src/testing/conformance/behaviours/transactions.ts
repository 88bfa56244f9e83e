import assert from "node:assert/strict";
import { UnsupportedError } from "../../../errors.ts";
import type { TransactionCollection } from "../../../store/api/transaction.ts";
import { assertNewer, byId, fails, namesOf, times } from "../assertions.ts";
import type { Check, Topic } from "../behaviour.ts";
import type { AnyQuery, Doc, Fixture } from "../fixture.ts";

type Items = TransactionCollection<Doc, AnyQuery>;

const add = (step: number) => (data: Doc): Doc => ({ ...data, n: data.n! + step });

/** A check of transactions over several entries. A backend without them must say so instead, and write nothing. */
function spanning(check: Check): Check {
  return async (f) => {
    try {
      await f.transact((tx) => Promise.all(["a", "b"].map((name) => tx.save(f.id(name, "probe"), {}))));
    } catch (error) {
      assert.ok(error instanceof UnsupportedError, error as Error);
      return assert.equal(await f.items.count(f.group("probe")), 0);
    }
    await check(f);
  };
}

/** How often a transaction runs, if `rival` comes between its first `read` and its commit. */
async function runsAgainst(f: Fixture, read: (tx: Items) => Promise<unknown>, rival: () => Promise<unknown>) {
  let runs = 0;
  await f.transact(async (tx) => {
    await read(tx);
    if (++runs === 1) await rival();
    await tx.save(f.outside("result"), { runs });
  });
  assert.deepEqual((await f.items.get(f.outside("result"))).data, { runs });
  return runs;
}

/** Checks of `transact`. */
export const transactions: Topic = {
  "commits every write in one revision, which watches and caches show whole": spanning(async (f) => {
    const [a, b] = await f.seed("ab");
    const cache = f.items.cache(f.all);
    await cache.ready();
    const watch = f.watch(f.all, { after: b.revision });
    const { result, revision } = await f.transact(async (tx) => [
      await tx.update(a.id, add(10)),
      await tx.delete(b.id),
      await tx.create(f.id("c"), { n: 2 }),
    ]);
    assertNewer(revision, b.revision);
    assert.deepEqual(result.map((entry) => entry.revision), [revision, revision, revision]);
    assert.deepEqual(byId((await cache.query()).items), [result[0], result[2]]);
    assert.deepEqual(byId((await watch.take(3)).map(({ entry }) => entry)), result);
    await f.items.save(a.id, { n: 11 }, { etag: result[0].etag });
  }),

  "reads one snapshot, and its own writes": spanning(async (f) => {
    const [a, b] = await f.seed("abc");
    await f.transact(async (tx) => {
      await tx.delete(a.id);
      await tx.update(b.id, add(10));
      const { etag } = await tx.create(f.id("d"), { n: 11 });
      await tx.save(f.id("d"), { n: 11, again: true }, { etag });
      await fails(tx.save(f.id("d"), {}, { etag }), "conflict");
      await fails(tx.create(b.id, {}), "already_exists");
      await fails(tx.get(a.id), "not_found");
      await tx.create(f.id("e"), {}).then(({ id }) => tx.delete(id));
      assert.deepEqual(namesOf((await tx.query(f.all)).items), ["b", "c", "d"]);
      assert.deepEqual([await tx.count(f.all), await tx.count(f.where("n", 11))], [3, 2]);
      const first = await tx.query(f.all, { limit: 2 });
      const second = await tx.query(f.all, { limit: 2, continue: first.continue });
      assert.deepEqual([namesOf([...first.items, ...second.items]), second.continue], [["b", "c", "d"], undefined]);
    });
    assert.deepEqual(namesOf((await f.items.query(f.all)).items), ["b", "c", "d"]);
  }),

  "runs again if an entry that it read, or missed, has changed": spanning(async (f) => {
    const [a, b] = await f.seed("ab");
    assert.equal(await runsAgainst(f, (tx) => tx.get(a.id), () => f.items.save(a.id, a.data)), 2);
    assert.equal(await runsAgainst(f, (tx) => tx.find(a.id), () => f.items.delete(a.id)), 2);
    assert.equal(await runsAgainst(f, (tx) => tx.find(a.id), () => f.items.create(a.id, {})), 2);
    assert.equal(await runsAgainst(f, (tx) => tx.get(a.id), () => f.items.delete(b.id)), 1);
  }),

  "runs again if an insert, update or delete changes a query or a count": spanning(async (f) => {
    const reads = [
      (tx: Items) => tx.count(f.all),
      (tx: Items) => tx.query(f.all, { limit: 5 }),
      (tx: Items) => tx.count(f.where("n", 0)),
    ];
    for (const read of reads) {
      await f.seed("ab");
      assert.equal(await runsAgainst(f, read, () => f.items.create(f.id("c"), { n: 0 })), 2);
      assert.equal(await runsAgainst(f, read, () => f.items.update(f.id("b"), add(-1))), 2);
      assert.equal(await runsAgainst(f, read, () => f.items.delete(f.id("c"))), 2);
      assert.equal(await runsAgainst(f, read, () => f.items.save(f.outside("other"), { n: 0 })), 1);
    }
  }),

  "leaves five of 24 racing bookings for five seats": spanning(async (f) => {
    const clients = [f, await f.connect(), await f.connect()];
    const outcomes = await Promise.all(
      times(
        24,
        (n) =>
          f.transact(
            async (tx) => await tx.count(f.all) < 5 && Boolean(await tx.create(f.id(`${n}`), {})),
            clients[n % 3],
          ),
      ),
    );
    assert.deepEqual([outcomes.filter(({ result }) => result).length, await f.items.count(f.all)], [5, 5]);
  }),

  "keeps a sum through racing transfers, in every snapshot": spanning(async (f) => {
    const ids = (await f.seed("abc", () => ({ n: 100 }))).map(({ id }) => id);
    const clients = [f, await f.connect()];
    await Promise.all(times(40, (n) =>
      f.transact(async (tx) => {
        const balances = await Promise.all(ids.map((id) => tx.get(id)));
        assert.equal(balances.reduce((sum, { data }) => sum + data.n!, 0), 300);
        await Promise.all([tx.update(ids[n % 2], add(-1)), tx.update(ids[2], add(1))]);
      }, clients[n % 2])));
    assert.deepEqual(byId((await f.items.query(f.all)).items).map(({ data }) => data.n), [80, 80, 140]);
  }),

  "takes 100 writes beside a count of 1,000 entries, any of which it would miss": spanning(async (f) => {
    await Promise.all(times(1000, (n) => f.items.save(f.id(`${n}`), {})));
    const counts: number[] = [];
    await f.transact(async (tx) => {
      if (counts.push(await tx.count(f.all)) === 1) await f.items.delete(f.id("617"));
      await Promise.all(times(100, (n) => tx.create(f.outside(`${n}`), { counted: counts.at(-1) })));
    });
    assert.deepEqual(counts, [1000, 999]);
    assert.equal(await f.items.count({ ...f.group("main2"), filters: [{ field: "counted", value: 999 }] }), 100);
  }),

  "sets and keeps TTLs": spanning(async (f) => {
    const kept = await f.items.save(f.id("kept"), { n: 0 }, { ttl: 600 });
    await f.transact(async (tx) => {
      await tx.update(kept.id, add(1));
      for (const name of "ab") await tx.create(f.id(name), { n: 0 }, { ttl: 600 });
      await tx.update(f.id("a"), add(1));
    });
    for (const name of ["kept", "a", "b"]) {
      await f.items.update(f.id(name), (data, { ttl }) => (assert.ok(ttl! > 500), data));
    }
    await f.items.delete(f.id("a"));
  }),

  "writes nothing if the function throws, and gives back what it threw": spanning(async (f) => {
    const thrown = { not: "an error" };
    await assert.rejects(
      f.transact((tx) => tx.save(f.id("a"), {}).then(() => Promise.reject(thrown))),
      (error) => error === thrown,
    );
    assert.equal(await f.items.count(f.all), 0);
  }),

  "loses no call that was not awaited, and refuses those after the end": spanning(async (f) => {
    const [a] = await f.seed("a");
    const { result: ended } = await f.transact((tx) => {
      tx.update(a.id, add(1)).then(() => tx.create(f.id("b"), {}));
      return { tx };
    });
    assert.deepEqual(byId((await f.items.query(f.all)).items).map(({ data }) => data), [{ n: 1 }, {}]);
    await fails(ended.tx.save(f.id("c"), {}), "invalid", /has ended/);
    await fails(ended.tx.get(a.id), "invalid", /has ended/);
    const forgetful = f.transact(async (tx) => {
      tx.create(a.id, {});
      await tx.get(a.id);
      await tx.create(f.id("d"), {});
    });
    await fails(forgetful, "already_exists");
    assert.equal(await f.items.count(f.all), 2);
  }),

  async "over one entry, or with no writes, needs nothing more of a backend that can commit"(f) {
    const [a, b] = await f.seed("ab");
    if (!f.spy.endpoints[0].commit) return await fails(f.transact((tx) => tx.get(a.id)), "unsupported", /update/);
    const read = await f.transact(async (tx) => {
      const first = await tx.get(a.id);
      await f.items.save(b.id, { n: 5 });
      await tx.update(a.id, (data) => data);
      return [first, await tx.get(b.id), await tx.count(f.where("n", 5))];
    });
    assert.deepEqual(read.result, [a, b, 0]);
    assert.deepEqual(await f.items.get(a.id), a);
    await Promise.all(times(5, () => f.transact((tx) => tx.update(a.id, add(1)))));
    const { result } = await f.transact((tx) => tx.update(a.id, add(1)));
    assert.deepEqual([result.data, await f.items.get(a.id)], [{ n: 6 }, result]);
  },
};
