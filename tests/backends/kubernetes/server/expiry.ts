import { assert, assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { setTimeout as sleep } from "node:timers/promises";
import { compareRevisions } from "../../../../mod.ts";
import { json } from "../../../cli/support.ts";
import { app, COLLIDING, EVERYTHING, namesOf, type NewSpace, Space, take } from "../support.ts";

/** Saves with a TTL from a client that then goes away, and so sweeps nothing. */
export async function abandon(space: Space, id: string, options = {}) {
  await using store = await space.open(options);
  return await store.save(id, {}, { ttl: 1 });
}

export function expiryTests(newSpace: NewSpace) {
  it("tells a watcher of an expiry with nobody else calling, and spares the neighbour", async () => {
    await using space = await newSpace();
    const store = await space.open(COLLIDING);
    const kept = await store.save(app("web", "a"), {});
    const { id, revision } = await abandon(space, app("web", "b"), COLLIDING);
    const [event] = await take(store.watch(EVERYTHING, { after: revision }), 1);
    assertEquals([event.type, event.entry.id], ["deleted", id]);
    assertEquals((await store.query(EVERYTHING)).items, [kept]);
  });

  it("gives the absence of an expired entry a revision, whichever call finds it", async () => {
    await using space = await newSpace();
    const [a, b, c] = await Promise.all(["a", "b", "c"].map((name) => abandon(space, app(name))));
    await sleep(1000);
    const store = await space.open();
    assertEquals(await store.find(a.id), undefined);
    assert(compareRevisions(store.revision, a.revision) > 0);
    await store.create(b.id, {});
    const { items, revision } = await store.query(EVERYTHING);
    assertEquals(items.map(({ id }) => id), [b.id]);
    assertEquals((await store.query(EVERYTHING, { at: revision })).items, items);
    assertEquals((await take(store.watch(b.id, { after: b.revision }), 2)).map(({ type }) => type), [
      "deleted",
      "added",
    ]);
    assertEquals(await store.find(c.id), undefined);
    assertEquals((await space.objects()).length, 1);
  });

  it("hides an expired entry from a user who may not sweep it", async () => {
    await using space = await newSpace();
    const { kubeconfig } = await space.cluster.createUser({
      rules: [{ apiGroups: ["ucp.dev"], resources: ["resources"], verbs: ["get", "list"] }],
    });
    await using home = new Space(space.cluster, space.cluster.namespace);
    const { id } = await abandon(home, app("brief"));
    await sleep(1000);
    const store = await home.open({ kubernetes: { kubeconfig } });
    assertEquals([await store.find(id), await store.count(EVERYTHING), (await home.objects()).length], [
      undefined,
      0,
      1,
    ]);
  });

  it("keeps an expired entry that nobody has swept out of an export", async () => {
    await using space = await newSpace();
    await (await space.open()).save(app("kept"), {});
    await abandon(space, app("brief"));
    await sleep(1000);
    const lines = await json(["export", "-s", space.cluster.url.replace(space.cluster.namespace, space.namespace)]);
    assertEquals(lines.flatMap(({ id }) => id ?? []), [app("kept")]);
  });

  it("does not sweep what Radius wrote over an entry with a TTL", async () => {
    await using space = await newSpace();
    const { id } = await abandon(space, app("web"));
    await space.saveAsRadius(namesOf(id).sha1, id, { by: "radius" });
    await sleep(1000);
    assertEquals((await (await space.open()).get(id)).data, { by: "radius" });
  });
}
