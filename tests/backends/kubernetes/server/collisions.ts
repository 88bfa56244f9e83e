import { assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { InvalidError } from "../../../../mod.ts";
import { ResourceLayout } from "../../../../src/store/layout/resource_layout.ts";
import { Tokens } from "../../../../src/store/read/token.ts";
import { View } from "../../../../src/store/read/view.ts";
import { app, COLLIDING, EVERYTHING, type NewSpace, take } from "../support.ts";

export function collisionTests(newSpace: NewSpace) {
  it("keeps colliding ids apart through save, query, watch and delete", async () => {
    await using space = await newSpace();
    const store = await space.open(COLLIDING);
    const [a, b] = [app("web", "a"), app("web", "b")];
    const inA = { rootScope: "/planes/radius/local/resourceGroups/a" };
    const { revision: after } = await store.query(EVERYTHING);
    const first = await store.create(a, { n: 1 });
    await store.create(b, { n: 2 });
    const second = await store.save(b, { n: 3 });
    assertEquals((await space.objects()).map(({ entries }) => entries.length), [2]);
    assertEquals((await store.query(inA)).items, [first]);

    const goneA = await store.delete(a, { etag: first.etag, revision: first.revision });
    assertEquals(await store.get(b), second);
    const goneB = await store.delete(b);
    assertEquals(await space.objects(), []);

    const brief = async (query: typeof inA, count: number) =>
      (await take(store.watch(query, { after }), count)).map(({ type, entry }) => `${type} ${entry.data.n}`);
    assertEquals(await brief(EVERYTHING, 5), ["added 1", "added 2", "modified 3", "deleted 1", "deleted 3"]);
    assertEquals(await brief(inA, 2), ["added 1", "deleted 1"]);
    const deletions = await take(store.watch(EVERYTHING, { after: second.revision }), 2);
    assertEquals(deletions.map(({ entry }) => entry), [goneA, goneB]);
  });

  it("leaves an entry's ETag alone when Radius writes its neighbour, and the other way round", async () => {
    await using space = await newSpace();
    const store = await space.open(COLLIDING);
    const ours = await store.save(app("web", "a"), { z: 1, a: [1.5, { y: null, x: "<" }] });
    await space.saveAsRadius("resource.web.0", app("web", "b"), {});
    const theirs = await store.get(app("web", "b"));
    await store.save(ours.id, {}, { etag: ours.etag });
    assertEquals(await store.get(theirs.id), theirs);
  });

  it("loses no write of concurrent clients on one object", async () => {
    await using space = await newSpace();
    const stores = await Promise.all(Array.from({ length: 20 }, () => space.open({ ...COLLIDING, timeoutMs: 60_000 })));
    await Promise.all(stores.map(async (store, i) => {
      await store.save(app("web", "same"), { i });
      await store.create(app("web", `own-${i}`), {});
      await store.update(app("web", "counter"), ({ n }) => ({ n: n + 1 }), { initial: { n: 0 } });
    }));
    assertEquals(await stores[0].count(EVERYTHING), 22);
    assertEquals((await stores[0].get(app("web", "counter"))).data, { n: 20 });
  });

  it("pages through the middle of objects, in one snapshot", async () => {
    await using space = await newSpace();
    const store = await space.open(COLLIDING);
    const sizes = { a: 1, b: 5, c: 1, d: 1, e: 1, f: 1, g: 1, h: 1, i: 1, j: 3, k: 1, l: 2, m: 1 };
    const ids = Object.entries(sizes).flatMap(([name, size]) =>
      Array.from({ length: size }, (_, i) => app(name, `g${i}`))
    );
    for (const limit of [1, 2, 5]) {
      await Promise.all(ids.map((id) => store.save(id, {})));
      const seen = [];
      let token: string | undefined;
      do {
        const page = await store.query(EVERYTHING, { limit, continue: token });
        seen.push(...page.items.map(({ id }) => id));
        if (!token) await store.deleteAll(EVERYTHING);
        token = page.continue;
      } while (token);
      assertEquals(seen, ids);
    }
  });

  it("refuses a damaged position or server token", async () => {
    await using space = await newSpace();
    const store = await space.open();
    const { revision } = await store.save(app("web"), {});
    const tokens = new Tokens(
      "continue token",
      View.of(new ResourceLayout({ maxValueBytes: 1, exactNumbers: false }), EVERYTHING, {}).signature,
    );
    const resume = (afterKey: string) =>
      store.query(EVERYTHING, { limit: 1, continue: tokens.write({ revision, afterKey }) });
    assertEquals((await resume("0  0 a 0")).items.length, 1);
    for (const afterKey of ["nonsense", "0 nonsense 0 a 0"]) await assertRejects(() => resume(afterKey), InvalidError);
  });
}
