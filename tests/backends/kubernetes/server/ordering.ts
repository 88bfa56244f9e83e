import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { CompactedError, compareRevisions, OrderViolationError } from "../../../../mod.ts";
import { startProxy } from "../../../../src/testing/servers/proxy/proxy.ts";
import { waitFor } from "../../../../src/testing/servers/wait_for.ts";
import { app, EVERYTHING, type NewSpace, take } from "../support.ts";
import { startGateway } from "./gateway.ts";

const STRICT = { consistency: "serializable", onViolation: "error" } as const;

export function orderingTests(newSpace: NewSpace) {
  it("serves a quiet cache's reads above a floor that another type set", async () => {
    await using space = await newSpace();
    const store = await space.open(STRICT);
    const saved = await store.save(app("web"), {});
    assertEquals(await store.get(saved.id, { minRevision: await space.writeAnotherType() }), saved);
    assertEquals(await store.find(app("none"), { minRevision: await space.writeAnotherType() }), undefined);
    await space.writeAnotherType();
    await store.query(EVERYTHING, { consistency: "linearizable" });
    assertEquals((await store.query(EVERYTHING)).items, [saved]);
  });

  it("raises the floor to a deletion that a not-found answer shows", async () => {
    await using space = await newSpace();
    const [writer, reader] = [await space.open(), await space.open()];
    await writer.save(app("web"), {});
    const { revision } = await writer.delete(app("web"));
    await reader.find(app("web"));
    assert(compareRevisions(reader.revision, revision) >= 0);
  });

  it("fails a wrong minRevision or snapshot, and leaves the floor alone", async () => {
    await using space = await newSpace();
    const store = await space.open({ onViolation: "error" });
    const { id, revision } = await store.save(app("web"), {});
    for (const wrong of ["999999999", String(2n ** 63n), "9".repeat(30)]) {
      for (const consistency of ["linearizable", "serializable"] as const) {
        await assertRejects(() => store.get(id, { minRevision: wrong, consistency }), OrderViolationError);
        await assertRejects(() => store.query(EVERYTHING, { minRevision: wrong, consistency }), OrderViolationError);
      }
      await assertRejects(() => store.query(EVERYTHING, { at: wrong }), OrderViolationError);
    }
    assertEquals(store.revision, revision);
  });

  it("never gives a stale read from a server that is held behind, under any policy", async () => {
    await using space = await newSpace();
    const { apiServers: [, behind], endpoints } = space.cluster;
    const onBehind = { consistency: "serializable", kubernetes: { servers: [behind.endpoint] } } as const;
    const strict = await space.open({ ...onBehind, ...STRICT });
    const [changed, deleted, created] = ["changed", "deleted", "created"].map((name) => app(name));
    await strict.save(changed, { n: 1 });
    await strict.save(deleted, {});
    await strict.query(EVERYTHING);
    await behind.holdBehind();
    space.defer(() => behind.release());
    await strict.save(changed, { n: 2 });
    await strict.delete(deleted);
    const { revision: minRevision } = await strict.create(created, {});

    const reads = [...[changed, deleted, created].map((id) => strict.find(id)), strict.query(EVERYTHING)];
    await Promise.all(reads.map((read) => assertRejects(() => read, OrderViolationError)));

    const switching = await space.open({
      consistency: "serializable",
      kubernetes: { servers: endpoints.toReversed() },
    });
    assertEquals(await switching.find(deleted, { minRevision }), undefined);
    assertEquals((await switching.status()).map(({ current }) => current), [false, true]);
    const linearizing = await space.open({ ...onBehind, onViolation: "linearize" });
    assertEquals((await linearizing.get(changed, { minRevision })).data, { n: 2 });
    const waiting = await space.open({ ...onBehind, onViolation: () => behind.release().then(() => "wait" as const) });
    assertEquals((await waiting.get(changed, { minRevision })).data, { n: 2 });
  });

  it("reports history that is gone, as a status or inside a watch", async () => {
    await using space = await newSpace();
    await assertRejects(
      async () => await take((await space.open()).watch(EVERYTHING, { after: "2" }), 1),
      CompactedError,
    );
    const gateway = await startGateway(space);
    gateway.intercept = ({ request, response }) => /watch=|Exact/.test(request.url!) && response.writeHead(410).end();
    const store = await space.open({ kubernetes: { servers: [gateway.url] } });
    await assertRejects(() => take(store.watch(EVERYTHING, { after: "2" }), 1), CompactedError);
    await assertRejects(() => store.query(EVERYTHING, { at: "2" }), CompactedError);
  });

  for (const protocol of ["HTTP/2", "HTTP/1.1"]) {
    it(`moves a watch off a black-holed server, over ${protocol}`, async () => {
      await using space = await newSpace();
      const [first] = space.cluster.endpoints;
      const proxy = await startProxy(new URL(protocol === "HTTP/2" ? first : (await startGateway(space)).url).host);
      space.defer(() => proxy.stop());
      const store = await space.open({ kubernetes: { servers: [`https://${proxy.endpoint}`, first] } });
      const writer = await space.open();
      const watch = store.watch(EVERYTHING, { after: (await writer.query(EVERYTHING)).revision });
      await writer.save(app("web"), { n: 1 });
      await take(watch, 1);
      proxy.blackHole();
      const saved = await writer.save(app("web"), { n: 2 });
      assertEquals((await take(watch, 1)).map(({ type, entry }) => [type, entry]), [["modified", saved]]);
    });
  }

  it("keeps a cache up with writes inside and outside its query", async () => {
    await using space = await newSpace();
    const store = await space.open();
    const { id } = await store.save(app("web", "a"), { n: 1 });
    const cache = await store.cache({ rootScope: "/planes/radius/local/resourceGroups/a" });
    await store.save(id, { n: 2 });
    await store.save(app("web", "b"), {});
    assertEquals((await cache.get(id)).data, { n: 2 });
    await store.delete(id);
    assertEquals(await cache.find(id), undefined);
  });

  it("reports progress to a watch whose selection is quiet", async () => {
    await using space = await newSpace();
    const store = await space.open();
    const { revision: after } = await store.query(EVERYTHING);
    const next = store.watch(EVERYTHING, { after })[Symbol.asyncIterator]().next();
    const { value } = await waitFor("a bookmark", async () => {
      await store.keyspace("other").save("a", 1);
      return await Promise.race([next, undefined]);
    });
    assertEquals([value.type, compareRevisions(value.revision, after)], ["bookmark", 1]);
  });
}
