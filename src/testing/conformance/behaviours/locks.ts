import assert from "node:assert/strict";
import { FencedError, UnsupportedError } from "../../../errors.ts";
import type { Lock } from "../../../store/api/store.ts";
import { assertNewer, fails, times } from "../assertions.ts";
import type { Behaviour, Check, Topic } from "../behaviour.ts";
import type { Doc, Fixture } from "../fixture.ts";

/** A check of locks, which is the same for both kinds of key. A backend without them must say so instead. */
function locking(check: Check): Behaviour {
  return {
    only: "resources",
    check: (f) => f.spy.endpoints[0].fenced ? check(f) : fails(f.store.tryLock(f.unique), "unsupported", /fenced/),
  };
}

function untilWaiting(f: Fixture, count: number): Promise<void> {
  return f.eventually(`${count} are waiting`, async () => {
    return (await f.store.locks()).find(({ name }) => name === f.unique)?.waiting.length === count;
  });
}

/** Checks of `lock` and its kin. */
export const locks: Topic = {
  "has one holder at a time, and is handed on in turn with a higher token": locking(async (f) => {
    const first = await f.store.lock(f.unique, { holder: "first", ttl: 600 });
    const { store: other } = await f.connect();
    assert.equal(await other.tryLock(f.unique), undefined);
    const held: Lock<Doc>[] = [first];
    const waiters = [];
    for (const [n, store] of [other, f.store, other].entries()) {
      waiters.push(
        store.lock(f.unique, { holder: `waiter ${n}`, ttl: 600 }).then(async (lock) => {
          assert.ok(held.at(-1)!.signal.aborted);
          assertNewer(lock.token, held.at(-1)!.token);
          assert.equal(await store.lockHolder(f.unique), lock.holder);
          held.push(lock);
          await lock.release();
        }),
      );
      await untilWaiting(f, n + 1);
    }
    const waiting = ["waiter 0", "waiter 1", "waiter 2"];
    const status = (await other.locks()).find(({ name }) => name === f.unique);
    assert.deepEqual(status, { name: f.unique, holder: "first", token: first.token, waiting });
    await Promise.all([first.release(), ...waiters]);
    assert.deepEqual(held.slice(1).map(({ holder }) => holder), waiting);
    assert.equal(await other.lockHolder(f.unique), undefined);
  }),

  "goes to exactly one of many that try at once, and names stay apart": locking(async (f) => {
    const tries = await Promise.all(times(8, () => f.store.tryLock(f.unique)));
    assert.equal(tries.filter(Boolean).length, 1);
    const names = ["|x", "%7Cx", "/é"].map((suffix) => f.unique + suffix);
    for (const name of names) assert.ok(await f.store.tryLock(name));
    const listed = (await f.store.locks()).map(({ name }) => name).filter((name) => name.startsWith(f.unique));
    assert.deepEqual(listed, [f.unique, ...names].sort());
  }),

  "is handed on when its store closes, and an aborted wait leaves nothing": locking(async (f) => {
    const { store: closing } = await f.connect();
    const lock = await closing.lock(f.unique, { ttl: 600 });
    const controller = new AbortController(), reason = new Error("no longer wanted");
    const aborted = assert.rejects(f.store.lock(f.unique, { signal: controller.signal }), (error) => error === reason);
    await untilWaiting(f, 1);
    const next = f.store.lock(f.unique, { holder: "next" });
    await untilWaiting(f, 2);
    controller.abort(reason);
    await aborted;
    await untilWaiting(f, 1);
    await closing.close();
    assert.ok(lock.signal.reason instanceof FencedError);
    assert.equal((await next).holder, "next");
  }),

  "lets every kind of write through while it is held, and none once its key is gone": locking(async (f) => {
    const [a] = await f.seed("a");
    const writesThrough = ({ store }: Lock<Doc>) => [
      () => store.save(f.id("b"), { n: 1 }),
      () => store.create(f.id(crypto.randomUUID()), { n: 1 }),
      () => store.update(a.id, ({ n }) => ({ n: n! + 2 })),
      () => store.transact((tx) => tx.update(a.id, ({ n }) => ({ n: n! + 2 }))),
      () => store.keyspace(f.unique).append("log", 1),
      () => store.delete(f.id("b")),
      () => store.deleteAll(f.where("n", 1) as never),
      () => store.deleteAll(f.group("main2") as never),
    ];
    const held = await f.store.lock(f.unique);
    for (const write of writesThrough(held)) {
      await write().catch((error) => assert.ok(error instanceof UnsupportedError && !f.spy.endpoints[0].commit, error));
    }
    await held.release();

    await f.seed("b", () => ({ n: 1 }));
    await f.bumpRevision();
    const state = async () => [
      (await f.items.query({ rootScope: f.plane, scopeRecursive: true })).items,
      await f.store.keyspace(f.unique).count({}),
    ];
    const before = await state();
    // The holder must not hear that it has been deposed, or it would refuse the write itself.
    f.spy.watchesBlocked = true;
    for (let i = 0; i < writesThrough(held).length; i++) {
      const lock = await f.store.lock(f.unique, { ttl: 600 });
      await f.spy.deleteLockKeys();
      assert.ok(!lock.signal.aborted);
      await assert.rejects(
        writesThrough(lock)[i],
        (error) => error instanceof FencedError || error instanceof UnsupportedError,
      );
      await lock.release();
    }
    assert.deepEqual(await state(), before);
  }),

  "aborts its signal once its key is gone, and so does a lock taken through it": locking(async (f) => {
    const outer = await f.store.lock(f.unique, { ttl: 600 });
    const inner = await outer.store.lock(`${f.unique}-inner`, { ttl: 600 });
    await inner.store.save(f.id("a"), {});
    await f.spy.deleteLockKeys(f.unique);
    await f.eventually("both are lost", () => outer.signal.aborted && inner.signal.aborted);
    await fails(inner.store.delete(f.id("a")), "fenced");
  }),

  "is invisible to queries and watches": locking(async (f) => {
    const everything = f.store.keyspace("/"), after = await f.bumpRevision();
    const before = (await everything.query({}, { onCorrupt() {} })).items.length;
    const watch = f.read(everything.watch({}, { after, onCorrupt() {} }));
    await f.store.lock(f.unique);
    await f.store.keyspace(f.unique).save("marker", 1);
    assert.ok((await everything.query({}, { onCorrupt() {} })).items.length <= before + 1);
    // Entries that earlier cases left may expire meanwhile.
    for (let event; (event = (await watch.take(1))[0]).entry.id !== `${f.unique}/marker`;) {
      assert.equal(event.type, "deleted");
    }
  }),
};
