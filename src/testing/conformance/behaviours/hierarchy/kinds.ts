import assert from "node:assert/strict";
import { InvalidError } from "../../../../errors.ts";
import type { SchemaResult, StandardSchema } from "../../../../store/api/kind.ts";
import { collect, fails } from "../../assertions.ts";
import type { Topic } from "../../behaviour.ts";
import { beneath, idsOf, onResources, plant, storedIds, treeOf, unlessUnsupported } from "./tree.ts";

const APPS = "Test.Suite/apps";

type App = { spec: { replicas: number } };
type AppInput = { spec?: { replicas?: unknown } };

/** Needs `spec.replicas` to be a number, and fills in 1. */
function validate(data: unknown): SchemaResult<App> {
  const { replicas = 1 } = (data as AppInput).spec ?? {};
  if (typeof replicas === "number") return { value: { spec: { replicas } } };
  return { issues: [{ message: "not a number", path: ["spec", { key: "replicas" }] }] };
}

const schema: StandardSchema<AppInput, App> = { "~standard": { validate } };
const asyncSchema: typeof schema = { "~standard": { validate: (data) => Promise.resolve(data).then(validate) } };
const BAD = { spec: { replicas: "two" } };

async function doesNotFit(write: Promise<unknown>): Promise<void> {
  await assert.rejects(write, (error) => {
    assert.ok(error instanceof InvalidError, error as Error);
    assert.match(error.message, /data\.spec\.replicas: "not a number"/);
    assert.deepEqual(error.issues, [{ path: ["spec", "replicas"], message: "not a number" }]);
    return true;
  });
}

/** Checks of `kind`. */
export const kinds: Topic = {
  "stores what the schema gives, and refuses what does not fit": onResources(async (f) => {
    const { app, app2 } = treeOf(f);
    for (
      const [id, apps] of [[app, f.store.kind(APPS, { schema })], [
        app2,
        f.store.kind(APPS, { schema: asyncSchema }),
      ]] as const
    ) {
      await doesNotFit(apps.create(id, BAD));
      await doesNotFit(apps.update(id, () => BAD, { initial: { spec: { replicas: 1 } } }));
      const created = await apps.create(id, {});
      assert.deepEqual(created.data, { spec: { replicas: 1 } });
      await doesNotFit(apps.save(id, BAD));
      await doesNotFit(apps.update(id, () => BAD));
      assert.deepEqual(await apps.update(id, () => ({})), created);
      assert.deepEqual(await f.store.get(id), created);

      const data = { spec: { replicas: 2 } }, options = { etag: created.etag };
      const saving = apps.save(id, data, options);
      data.spec.replicas = 3;
      options.etag = "stale";
      assert.equal((await saving).data.spec.replicas, 2);
      await fails(apps.save(id, {}, options), "conflict");
    }
  }),

  "reads data that does not fit as it is, so that it can be repaired": onResources(async (f) => {
    const { app, group } = treeOf(f), apps = f.store.kind(APPS, { schema });
    const stored = await f.store.save(app, BAD);
    assert.deepEqual([await apps.get(app), ...(await apps.query({ rootScope: group })).items], [stored, stored]);
    await doesNotFit(apps.update(app, (data) => data));
    assert.equal((await apps.update(app, () => ({}))).data.spec.replicas, 1);
  }),

  "refuses an id or a query of another type": onResources(async (f) => {
    const tree = await plant(f), apps = f.store.kind(APPS.toUpperCase(), { schema });
    const cache = apps.cache({ under: f.plane });
    for (const id of [tree.group, tree.secret, tree.lock]) {
      const calls = [
        () => apps.get(id),
        () => apps.find(id),
        () => apps.create(id, BAD),
        () => apps.save(id, {}),
        () => apps.update(id, () => ({})),
        () => apps.delete(id, { cascade: true }),
        () => apps.watch(id).next(),
        () => cache.get(id),
      ];
      for (const call of calls) await fails(call(), "invalid", /has the type/);
    }
    await fails(apps.deleteAll({ under: f.plane, resourceType: "Test.Guard/locks" }), "invalid");
    await fails(apps.deleteAll({ rootScope: f.plane, isScopeQuery: true }), "invalid");
    assert.deepEqual(await storedIds(f), beneath(tree, f.plane));
  }),

  "finds only its own type, but cascades to all": onResources(async (f) => {
    const tree = await plant(f), apps = f.store.kind(APPS), groups = f.store.kind("resourceGroups");
    const query = { rootScope: tree.group }, expected = [tree.app, tree.app2, tree.namesake].sort();
    const cache = apps.cache(query);
    assert.deepEqual(idsOf((await apps.query(query)).items), expected);
    assert.deepEqual(idsOf(await collect(apps.scan(query))), expected);
    assert.deepEqual(idsOf((await cache.query()).items), expected);
    assert.deepEqual(
      idsOf((await f.read(apps.watch(query)).untilBookmark()).events.map(({ entry }) => entry)),
      expected,
    );
    assert.deepEqual(idsOf((await groups.query({ rootScope: f.plane })).items), [tree.group, tree.group2]);
    assert.equal(await apps.count({ under: f.plane }), 5);
    assert.equal((await apps.delete(tree.app, { cascade: true })).count, beneath(tree, tree.app).length + 1);
    assert.equal((await apps.deleteAll(query)).count, 2);
    assert.equal((await f.store.get(tree.secret2)).id, tree.secret2);
  }),

  "works in a transaction, and through a lock's store": onResources(async (f) => {
    const { app, app2, secret } = treeOf(f);
    const committed = await unlessUnsupported(f.store.transact(async (tx) => {
      const apps = tx.kind(APPS, { schema: asyncSchema });
      await doesNotFit(apps.create(app, BAD));
      await fails(apps.save(secret, {}), "invalid", /has the type/);
      await apps.create(app, {});
      await apps.update(app, ({ spec }) => ({ spec: { replicas: spec.replicas + 1 } }));
    }));
    if (committed) assert.deepEqual((await f.store.get(app)).data, { spec: { replicas: 2 } });

    const lock = await unlessUnsupported(f.store.lock(f.unique, { ttl: 600 }));
    if (!lock) return;
    const apps = lock.store.kind(APPS, { schema });
    await doesNotFit(apps.save(app2, BAD));
    const saved = await apps.save(app2, {});
    await f.spy.deleteLockKeys();
    await fails(apps.save(app2, { spec: { replicas: 5 } }), "fenced");
    assert.deepEqual(await f.store.get(app2), saved);
  }),
};
