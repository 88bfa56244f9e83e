import assert from "node:assert/strict";
import type { SubtreeQuery } from "../../../../resource/subtree.ts";
import { collect, fails, namesOf } from "../../assertions.ts";
import type { Topic } from "../../behaviour.ts";
import { beneath, idsOf, onResources, plant, storedIds, treeOf, unlessUnsupported } from "./tree.ts";

/** Checks of `under`. */
export const subtrees: Topic = {
  "finds scopes, resources, children and extensions, but not itself or a sibling": onResources(async (f) => {
    const tree = await plant(f);
    for (const id of [f.plane, tree.group, tree.team, tree.app, tree.secret, tree.lock, tree.namesake, tree.version]) {
      const expected = beneath(tree, id), query = { under: `${id.toUpperCase()}/` };
      assert.deepEqual(idsOf((await f.store.query(query)).items), expected);
      assert.deepEqual(idsOf(await collect(f.store.scan(query))), expected);
      assert.equal(await f.store.count(query), expected.length);
    }
  }),

  "narrows by type, to scopes or resources, and by filters": onResources(async (f) => {
    const tree = await plant(f), { group, app } = tree;
    const found = async (query: SubtreeQuery) => (await f.store.query(query)).items.map(({ data }) => data.name).sort();
    assert.deepEqual(await found({ under: app, resourceType: "Test.Guard/locks" }), ["lock", "secretLock"]);
    assert.deepEqual(await found({ under: app, resourceType: "Test.Suite/apps/secrets" }), ["secret"]);
    assert.deepEqual(await found({ under: group, resourceType: "Test.Suite/apps" }), [
      "app",
      "app2",
      "namesake",
      "teamApp",
    ]);
    assert.deepEqual(await found({ under: group, resourceType: "teams" }), ["team"]);
    assert.deepEqual(await found({ under: f.plane, isScopeQuery: true }), ["group", "group2", "team"]);
    assert.deepEqual(await found({ under: app, isScopeQuery: true }), []);
    assert.equal(await f.store.count({ under: group, isScopeQuery: false }), beneath(tree, group).length - 1);
    assert.deepEqual(await found({ under: group, filters: [{ field: "name", value: "team" }] }), ["team"]);
  }),

  "refuses what is no id, and a second place to look": onResources(async (f) => {
    const { group } = await plant(f), before = await storedIds(f);
    for (const under of [undefined, null, "", `${f.plane}/resourceGroups`, "shop"]) {
      await fails(f.store.deleteAll({ under } as SubtreeQuery), "invalid");
    }
    await fails(f.store.deleteAll({ under: group, rootScope: f.plane }), "invalid", /rootScope/);
    assert.deepEqual(await storedIds(f), before);
  }),

  "pages through resources and scopes in one snapshot": onResources(async (f) => {
    const tree = await plant(f), query = { under: f.plane }, expected = beneath(tree, f.plane);
    const { items } = await f.store.query(query);
    for (const limit of [1, expected.length - 3]) {
      assert.deepEqual((await f.pages(query, limit)).flatMap((page) => page.items), items);
    }
    const pages = await f.pages(query, 5, () => f.store.save(`${f.plane}/resourceGroups/late`, {}));
    assert.deepEqual(idsOf(pages.flatMap((page) => page.items)), expected);
    await fails(f.store.query({ under: tree.group }, { continue: pages[0].continue }), "invalid");
  }),

  "is watched in order, and resumes from any cursor": onResources(async (f) => {
    const tree = await plant(f), query = { under: tree.group };
    const watch = f.watch(query), { events: listed } = await watch.untilBookmark();
    assert.deepEqual(idsOf(listed.map(({ entry }) => entry)), beneath(tree, tree.group));
    for (const at of [0, listed.length - 2, listed.length - 1]) {
      assert.deepEqual(
        (await f.watch(query, { after: listed[at].cursor }).untilBookmark()).events,
        listed.slice(at + 1),
      );
    }
    for (const id of [tree.group, tree.team, tree.groupApp2, tree.lock, tree.group2, `${tree.team}/desks/a`]) {
      await f.store.save(id, {});
    }
    await f.store.delete(tree.secret);
    const [first] = await watch.expect("modified blue", "modified hold", "added a", "deleted db");
    await f.watch(query, { after: first.cursor }).expect("modified hold", "added a", "deleted db");
  }),

  "of a resource is watched with its extensions": onResources(async (f) => {
    const tree = treeOf(f), after = await f.bumpRevision();
    for (const id of [tree.app, tree.lock2, tree.lock, tree.namesakeSecret, tree.version]) await f.store.save(id, {});
    const events = await f.watch({ under: tree.app }, { after }).take(2);
    assert.deepEqual(events.map(({ entry }) => entry.id), [tree.lock, tree.version]);
  }),

  "is cached, and narrows a cache": onResources(async (f) => {
    const tree = await plant(f);
    const cache = f.store.cache({ under: tree.group });
    const resources = f.store.cache({ rootScope: tree.group });
    await cache.ready();
    const { id: desk } = await f.store.save(`${tree.team}/desks/a`, {});
    for (const consistency of ["serializable", "linearizable"] as const) {
      const found = async (query: object, from = cache) => idsOf((await from.query(query, { consistency })).items);
      assert.deepEqual(await found({}), [...beneath(tree, tree.group), desk].sort());
      assert.deepEqual(await found({ under: tree.team }), [desk, tree.teamApp]);
      assert.deepEqual(await found({ under: tree.app }), beneath(tree, tree.app));
      assert.deepEqual(await found({ under: tree.group2 }), []);
      assert.deepEqual(await found({ rootScope: tree.team }), [tree.teamApp]);
      assert.deepEqual(await found({ resourceType: "teams" }), [tree.team]);
      assert.deepEqual(await found({ under: tree.app2 }, resources), beneath(tree, tree.app2));
      assert.equal(await cache.find(tree.group, { consistency }), undefined);
    }
  }),

  "is what deleteAll removes, which leaves the id itself": onResources(async (f) => {
    const tree = await plant(f);
    let left = await storedIds(f);
    const filters = [{ field: "name", value: "team" }];
    assert.equal((await f.store.deleteAll({ under: tree.group, filters })).count, 1);
    left = left.filter((id) => id !== tree.team);
    for (const under of [tree.app, tree.group]) {
      const going = left.filter((id) => id.startsWith(`${under}/`));
      assert.equal((await f.store.deleteAll({ under }, { dryRun: true })).count, going.length);
      assert.equal((await f.store.deleteAll({ under })).count, going.length);
      assert.deepEqual(await storedIds(f), left = left.filter((id) => !going.includes(id)));
    }
  }),

  "in a transaction sees its writes, and no phantom scope or extension": onResources(async (f) => {
    const tree = await plant(f);
    const rewrite = f.store.transact(async (tx) => tx.save(tree.app, { n: await tx.count({ under: tree.app }) }));
    if (!await unlessUnsupported(rewrite)) return;
    const phantoms = [[tree.group, `${tree.group}/teams/red`], [tree.app, `${tree.app}/providers/Test.Zone/pins/a`]];
    for (const [under, phantom] of phantoms) {
      const before = await f.store.count({ under });
      let runs = 0;
      const { result } = await f.store.transact(async (tx) => {
        await tx.save(`${under}/drafts/own`, {});
        const count = await tx.count({ under }), ids = [];
        for (let token, page; !page || token; token = page.continue) {
          page = await tx.query({ under }, { limit: 4, continue: token });
          ids.push(...idsOf(page.items));
        }
        if (++runs === 1) await f.store.save(phantom, {});
        return [count, new Set(ids).size, ids.length];
      });
      assert.deepEqual(result, [before + 2, before + 2, before + 2]);
    }
  }),

  "of a plain key is what lies below it": {
    only: "plain keys",
    async check(f) {
      await Promise.all(["a", "a/b", "a/b/c", "ab/d"].map((key) => f.items.save(key, {})));
      assert.deepEqual(namesOf((await f.items.query({ under: "a" })).items), ["b", "c"]);
      for (const query of [{ under: undefined }, { under: "" }, { under: "a", prefix: "ab" }]) {
        await fails(f.items.deleteAll(query), "invalid");
      }
    },
  },
};
