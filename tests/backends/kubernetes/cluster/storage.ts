import { assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { NoSpaceError } from "../../../../mod.ts";
import { request } from "../../../../src/testing/servers/request.ts";
import { waitFor } from "../../../../src/testing/servers/wait_for.ts";
import { app, COLLIDING, EVERYTHING, namesOf, type NewSpace, type Space, take, times } from "../support.ts";

/** Compacts etcd past the revision of the server's cache, and opens a serializable store that has no floor yet. */
async function compactAndOpen(space: Space) {
  await space.writeAnotherType();
  await space.cluster.etcd.compact(await space.writeAnotherType());
  return await space.openAsUser({ consistency: "serializable" });
}

export function compactionTests(newSpace: NewSpace) {
  it("lists a quiet type from a revision that is still alive", async () => {
    await using space = await newSpace();
    const writer = await space.open();
    await times(300, (i) => writer.save(app(`web${i}`), {}));
    assertEquals((await (await compactAndOpen(space)).query(EVERYTHING)).items.length, 300);
    assertEquals(await (await compactAndOpen(space)).count(EVERYTHING), 300);
    assertEquals((await Array.fromAsync((await compactAndOpen(space)).scan(EVERYTHING))).length, 300);
    const store = await compactAndOpen(space);
    const first = await store.query(EVERYTHING, { limit: 200 });
    assertEquals((await store.query(EVERYTHING, { limit: 200, continue: first.continue })).items.length, 100);
  });

  it("goes on from a short list that came whole from the cache", async () => {
    await using space = await newSpace();
    const writer = await space.open();
    await times(3, (i) => writer.save(app(`web${i}`), {}));
    const store = await compactAndOpen(space);
    const { items, revision } = await store.query(EVERYTHING);
    assertEquals((await store.query(EVERYTHING, { at: revision })).items, items);
    const first = await store.query(EVERYTHING, { limit: 2 });
    assertEquals((await store.query(EVERYTHING, { limit: 2, continue: first.continue })).items, items.slice(2));
  });
}

export function fullEtcdTests(newSpace: NewSpace) {
  it("deletes and expires entries, and reports each deletion's own revision", async () => {
    await using space = await newSpace();
    const store = await space.openAsUser();
    const colliding = await space.openAsUser(COLLIDING);
    const [one, two] = [await store.save(app("one"), { n: 1 }), await store.save(app("two"), { n: 2 })];
    await times(20, (i) => store.keyspace("bulk").save(`k${i}`, i));
    for (const name of Object.values(namesOf(app("both")))) await space.saveAsRadius(name, app("both"), {});
    for (const group of ["a", "b"]) await colliding.save(app("shared", group), {});
    const brief = await store.save(app("brief"), {}, { ttl: 10 });

    const put = `http://${space.cluster.etcd.endpoints[0]}/v3/kv/put`;
    const body = { key: btoa("ballast"), value: btoa("x".repeat(2 ** 20)) };
    await waitFor("etcd to fill", async () => (await request("POST", put, { body })).status !== 200);
    await assertRejects(() => store.save(app("more"), {}), NoSpaceError);

    const deleted = await Promise.all([store.delete(one.id), store.delete(two.id, { etag: two.etag })]);
    assertEquals((await store.keyspace("bulk").deleteAll({})).count, 20);
    await store.delete(app("both"));
    assertEquals(await store.find(app("both")), undefined);
    await assertRejects(() => colliding.delete(app("shared", "a")), NoSpaceError);

    const events = await take(store.watch(EVERYTHING, { after: brief.revision }), 4);
    for (const entry of deleted) assertEquals(events.find((event) => event.entry.id === entry.id).entry, entry);
    assertEquals(events.map(({ type }) => type), Array(4).fill("deleted"));
    assertEquals((await space.objects()).map(({ entries }) => entries.length), [2]);
  });
}
