import assert from "node:assert/strict";
import { fails, times } from "../../assertions.ts";
import type { Topic } from "../../behaviour.ts";
import type { Fixture } from "../../fixture.ts";
import { beneath, idsOf, onResources, plant, storedIds, treeOf, unlessUnsupported } from "./tree.ts";

const CASCADE = { cascade: true } as const;

function isAtomic(f: Fixture): boolean {
  const { deleteSelected, commit } = f.spy.endpoints[0];
  return f.guarantees("atomic-delete-all") && (deleteSelected ?? commit) !== undefined;
}

/** Checks of `delete` with `cascade`. */
export const cascades: Topic = {
  "removes an entry and all beneath it, and nothing else": onResources(async (f) => {
    const tree = await plant(f);
    let left = await storedIds(f);
    for (const name of ["lockNote", "lock2", "app", "team", "group"] as const) {
      const id = tree[name], going = left.filter((other) => other === id || other.startsWith(`${id}/`));
      const entry = await f.store.get(id), after = await f.store.save(tree.group2, {});
      assert.deepEqual(await f.store.delete(id, { ...CASCADE, dryRun: true }), { ...entry, count: going.length });
      assert.deepEqual(await storedIds(f), left);

      const { count, data, revision } = await f.store.delete(id.toUpperCase(), CASCADE);
      assert.deepEqual([count, data], [going.length, { name }]);
      assert.deepEqual(await storedIds(f, revision), left = left.filter((other) => !going.includes(other)));
      const gone = (await f.watch({ under: f.plane }, { after: after.revision }).take(count!)).map(({ entry }) =>
        entry
      );
      assert.deepEqual(idsOf(gone), going);
      assert.ok(isAtomic(f) ? gone.every((one) => one.revision === revision) : gone.at(-1)!.id === id);
    }
  }),

  "spares a sibling's extension of the same type and name": onResources(async (f) => {
    const tree = await plant(f), before = await storedIds(f);
    await f.store.delete(tree.app, CASCADE);
    const going = [tree.app, ...beneath(tree, tree.app)];
    assert.deepEqual(await storedIds(f), before.filter((id) => !going.includes(id)));
  }),

  async "deletes nothing if the entry is missing or its conditions fail"(f) {
    const [old, { id, etag }] = await f.seed("aa"), child = await f.items.save(`${id}/parts/x`, {});
    const orphan = await f.items.save(`${f.id("b")}/parts/x`, {}), sibling = await f.items.save(`${id}a/parts/x`, {});
    for (const dryRun of [true, false]) {
      await fails(f.items.delete(f.id("b"), { ...CASCADE, dryRun }), "not_found");
      await fails(f.items.delete(id, { ...CASCADE, dryRun, etag: old.etag }), "conflict");
      await fails(f.items.delete(id, { ...CASCADE, dryRun, validate: () => false }), "invalid");
    }
    await fails(f.items.delete(id, { cascade: "yes" as never }), "invalid", /cascade/);
    assert.deepEqual(await f.items.get(child.id), child);
    assert.equal((await f.items.delete(id, { ...CASCADE, etag })).count, 2);
    assert.deepEqual(idsOf((await f.items.query(f.all)).items), idsOf([orphan, sibling]));
  },

  "misses nothing that is created meanwhile": onResources(async (f) => {
    const { group, app } = treeOf(f), { store: rival } = await f.connect();
    for (const [root, type] of [[app, "secrets"], [app, "providers/Test.Guard/locks"], [group, "teams"]]) {
      await f.store.save(root, {});
      let isOver = false, created = 0;
      const creating = (async () => {
        while (!isOver && created < 200) await rival.create(`${root}/${type}/n${created++}`, {});
      })();
      await f.eventually("some are created", () => created > 3);
      const { revision } = await f.store.delete(root, CASCADE).finally(() => isOver = true);
      await creating;
      const { items } = await f.store.query({ under: root });
      assert.deepEqual(items.filter((entry) => BigInt(entry.revision) <= BigInt(revision)), []);
    }
  }),

  "takes many descendants": onResources(async (f) => {
    const { app } = treeOf(f), count = f.options.backlog ?? 2500;
    await f.store.save(app, {});
    const ids = times(count, (n) => `${app}/${n % 2 ? "secrets" : "providers/Test.Guard/locks"}/n${n}`);
    for (let at = 0; at < count; at += 50) await Promise.all(ids.slice(at, at + 50).map((id) => f.store.save(id, {})));
    const deleted = await f.store.delete(app, CASCADE);
    assert.deepEqual([deleted.count, await storedIds(f)], [count + 1, []]);
    if (isAtomic(f)) {
      assert.equal(await f.store.count({ under: app }, { at: `${BigInt(deleted.revision) - 1n}` }), count);
    }
  }),

  "through a lock's store is fenced": onResources(async (f) => {
    const tree = await plant(f);
    for (const root of [tree.app, tree.group]) {
      const lost = await unlessUnsupported(f.store.lock(f.unique, { ttl: 600 })), before = await storedIds(f);
      if (!lost) return;
      await fails(lost.store.delete(root, { ...CASCADE, validate: () => f.spy.deleteLockKeys() }), "fenced");
      assert.deepEqual(await storedIds(f), before);
      const held = await f.store.lock(f.unique, { ttl: 600 });
      const { count } = await held.store.delete(root, CASCADE);
      assert.equal((await storedIds(f)).length, before.length - count!);
      assert.equal(await f.store.count({ under: root }), 0);
      await held.release();
    }
  }),

  "in a transaction takes in its own writes and a rival's, or is refused": onResources(async (f) => {
    const tree = await plant(f), before = await storedIds(f), late = `${tree.app}/secrets/late`;
    let runs = 0;
    const committed = await unlessUnsupported(f.store.transact(async (tx) => {
      await tx.create(`${tree.app}/secrets/own`, {});
      await tx.save(tree.secret, {});
      const planned = await tx.delete(tree.app, { ...CASCADE, dryRun: true });
      await fails(tx.delete(tree.app, { ...CASCADE, etag: "stale" }), "conflict");
      const deleted = await tx.delete(tree.app, CASCADE);
      assert.deepEqual([deleted.count, await tx.count({ under: tree.app })], [planned.count, 0]);
      if (++runs === 1) await f.store.save(late, {});
      return deleted;
    }));
    const going = [tree.app, ...beneath(tree, tree.app), late];
    const left = (await storedIds(f)).filter((id) => committed || id !== late);
    assert.deepEqual(left, before.filter((id) => !committed || !going.includes(id)));
    if (committed) {
      assert.deepEqual([committed.result.count, committed.result.revision], [going.length + 1, committed.revision]);
    }
  }),
};
