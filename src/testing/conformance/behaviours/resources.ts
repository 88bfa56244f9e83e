import assert from "node:assert/strict";
import type { Query } from "../../../resource/query.ts";
import type { Check, Topic } from "../behaviour.ts";
import { fails, namesOf } from "../assertions.ts";

/** Ids relative to the case's plane. Each ends in a different name. */
const TREE = [
  "/resourceGroups/one",
  "/resourceGroups/one2",
  "/resourceGroups/one/teams/team",
  "/providers/Acme.Db/servers/shared",
  "/resourceGroups/one/providers/Acme.Db/servers/db",
  "/resourceGroups/one/providers/Acme.Db/servers/db2",
  "/resourceGroups/one/providers/Acme.Db/servers/db/tables/table",
  "/resourceGroups/one/providers/Acme.Web/sites/site",
  "/resourceGroups/one2/providers/Acme.Db/servers/far",
  "/resourceGroups/one/teams/team/providers/Acme.Web/sites/deep",
];

const checks: Record<string, Check> = {
  async "ignores case, and keeps the spelling last saved"(f) {
    const first = await f.store.save(f.id("WebΣ"), { n: 1 });
    assert.deepEqual(await f.store.get(first.id.toUpperCase()), first);
    assert.deepEqual(await f.store.get(first.id + "/"), first);
    await fails(f.store.create(f.id("webσ"), {}), "already_exists");
    const second = await f.store.save(f.id("wEBσ", "MAIN"), { n: 2 }, { etag: first.etag });
    assert.equal(second.id, f.id("wEBσ", "MAIN"));
    assert.deepEqual((await f.items.query(f.group("Main"))).items, [second]);
    assert.equal((await f.store.delete(first.id)).id, second.id);
  },

  async "holds planes, scopes, and ids outside any plane"(f) {
    const subscription = `/subscriptions/${f.unique}`;
    const ids = [f.plane, subscription, `${subscription}/resourceGroups/g/providers/Acme.Db/servers/db`];
    for (const id of ids) assert.deepEqual(await f.store.save(id, { id }), await f.store.get(id));
    const { items } = await f.store.query({ rootScope: subscription, scopeRecursive: true });
    assert.deepEqual(items.map(({ id }) => id), [ids[2]]);
    for (const id of ids) assert.deepEqual((await f.store.delete(id)).data, { id });
  },

  async "keeps the extensions of two parents apart"(f) {
    const ids = ["a", "b"].map((parent) => `${f.id(parent)}/providers/Acme.Auth/locks/lock`);
    for (const id of ids) await f.store.create(id, { id });
    for (const id of ids) assert.deepEqual((await f.store.get(id)).data, { id });
    assert.equal(await f.items.count({ ...f.all, resourceType: "Acme.Auth/locks" }), 2);
  },

  async "refuses what is not an entry's id, and data that is not an object"(f) {
    for (const id of ["", "/", "a/b", `${f.plane}/resourceGroups`, f.id(""), f.id("a|b"), f.id("/a"), 5 as never]) {
      await fails(f.store.save(id, {}), "invalid");
      await fails(f.store.find(id), "invalid");
      await fails(f.store.delete(id), "invalid");
    }
    for (const data of [null, [], "text", 1]) await fails(f.store.save(f.id("a"), data as never), "invalid");
    for (const query of [{}, { rootScope: "" }, { rootScope: "planes" }]) await fails(f.items.query(query), "invalid");
  },

  async "apiVersion and contentType are kept by update and replaced by save"(f) {
    const id = f.id("a"), labels = { apiVersion: "2024-01-01", contentType: "application/json" };
    const saved = await f.store.save(id, { n: 0 }, labels);
    assert.deepEqual(await f.store.get(id), { ...saved, ...labels });
    const updated = await f.store.update(id, () => ({ n: 1 }));
    assert.deepEqual(await f.store.get(id), { ...updated, ...labels });
    const relabelled = await f.store.update(id, (data) => data, { apiVersion: "v2" });
    assert.deepEqual(await f.store.get(id), { ...relabelled, ...labels, apiVersion: "v2" });
    await f.store.save(id, {});
    assert.deepEqual(Object.keys(await f.store.get(id)).sort(), ["data", "etag", "id", "revision"]);
  },

  async "a query selects by scope, type, path and filter, in every call"(f) {
    const after = await f.store.keyspace(f.unique).save("start", 0).then(({ revision }) => revision);
    for (const path of TREE) await f.store.save(f.plane + path, { inOne: path.startsWith("/resourceGroups/one/") });
    const group = { rootScope: `${f.plane}/resourceGroups/one` };
    const below = { rootScope: f.plane, scopeRecursive: true };
    const expectations: [Query, string][] = [
      [group, "db db2 site table"],
      [{ ...group, scopeRecursive: true }, "db db2 deep site table"],
      [{ ...group, resourceType: "acme.db/SERVERS" }, "db db2"],
      [{ ...group, resourceType: "Acme.Db/servers/tables" }, "table"],
      [{ ...group, routingScopePrefix: "Acme.Db/servers/db" }, "db table"],
      [{ ...group, isScopeQuery: true }, "team"],
      [{ rootScope: f.plane }, "shared"],
      [{ rootScope: f.plane, isScopeQuery: true }, "one one2"],
      [{ rootScope: f.plane, isScopeQuery: true, filters: [{ field: "inOne", value: true }] }, ""],
      [{ rootScope: `${f.plane}/resourceGroups`, scopeRecursive: true }, "db db2 deep far site table"],
      [below, "db db2 deep far shared site table"],
      [{ ...below, resourceType: "Acme.Db/servers" }, "db db2 far shared"],
      [{ ...below, routingScopePrefix: "Acme.Web" }, "deep site"],
      [{ ...below, filters: [{ field: "inOne", value: false }] }, "far shared"],
      [{ ...below, isScopeQuery: true }, "one one2 team"],
      [{ ...below, isScopeQuery: true, resourceType: "resourceGroups" }, "one one2"],
      [{ ...below, isScopeQuery: true, filters: [{ field: "inOne", value: true }] }, "team"],
    ];
    for (const [query, expected] of expectations) {
      const names = expected.split(" ").filter(Boolean), note = JSON.stringify(query);
      assert.deepEqual(namesOf((await f.pages({ ...query }, 2)).flatMap(({ items }) => items)), names, note);
      assert.equal(await f.store.count(query), names.length, note);
      const watch = f.watch({ ...query }, { after });
      assert.deepEqual(namesOf((await watch.take(names.length)).map(({ entry }) => entry)), names, note);
      await watch.close();
    }
    assert.equal((await f.store.deleteAll({ ...below, resourceType: "Acme.Db/servers" })).count, 4);
    assert.deepEqual(namesOf((await f.store.query(below)).items), ["deep", "site", "table"]);
  },
};

/** Checks of resource ids and scopes, which apply to resources only. */
export const resources: Topic = Object.fromEntries(
  Object.entries(checks).map(([name, check]) => [name, { check, only: "resources" }]),
);
