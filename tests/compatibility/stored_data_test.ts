import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterEach, beforeEach, describe, it } from "@std/testing/bdd";
import { copyFileSync } from "node:fs";
import { bytesCodec, ConflictError, type Entry, openStore, type Store } from "../../mod.ts";
import { type Workspace, workspace } from "../cli/support.ts";
import recorded from "../fixtures/released/recorded.json" with { type: "json" };
import { app, nextChanges } from "../support/apps.ts";

const FIXTURES = "tests/fixtures/released";
const { query, snapshot, history } = recorded;
const { scopes, resources, jobs, logo } = recorded;

/** As it would be recorded, which drops the fields that are undefined. */
const asJson = (value: unknown) => JSON.parse(JSON.stringify(value));
const withoutCursors = (events: { type: string; entry: unknown }[]) =>
  asJson(events.map(({ type, entry }) => ({ type, entry })));

async function contentsOf(store: Store) {
  return asJson({
    scopes: (await store.query({ rootScope: "/", scopeRecursive: true, isScopeQuery: true })).items,
    resources: (await store.query(query)).items,
    jobs: (await store.keyspace("jobs").query({})).items,
    logo: [...(await store.keyspace("blobs", { codec: bytesCodec }).get("logo")).data],
  });
}

async function secondsLeft(store: Store, id: string) {
  let left: number | undefined;
  await store.update(id, (data, { ttl }) => (left = ttl, data));
  return left;
}

/** Everything that a watch delivers from `after` on. A last write marks the end, so that a gap cannot hang the test. */
async function eventsAfter(store: Store, after: string) {
  const { id } = await store.save(app("end"), {});
  const watch = store.watch(query, { after });
  const events = [];
  for (;;) {
    const [event] = await nextChanges(watch, 1);
    if (event.entry.id === id) return withoutCursors(events);
    events.push(event);
  }
}

describe("what the release stored", () => {
  let files: Workspace, store: Store;
  beforeEach(async () => {
    files = workspace();
    copyFileSync(`${FIXTURES}/store.sqlite`, files.path("released.db"));
    store = await openStore(`sqlite:${files.path("released.db")}`);
  });
  afterEach(async () => {
    await store.close();
    files[Symbol.dispose]();
  });

  describe("its SQLite file", () => {
    it("opens with every entry, by query and by id", async () => {
      assertEquals(await contentsOf(store), { scopes, resources, jobs, logo });
      assertEquals(store.revision, recorded.revision);
      for (const entry of [...scopes, ...resources]) assertEquals(asJson(await store.get(entry.id)), entry);
      assertEquals(await store.find(app("old-1")), undefined);
    });

    it("keeps its history", async () => {
      assertEquals(asJson(await store.query(query, { at: snapshot.revision })), snapshot);
      assertEquals(await eventsAfter(store, history.after), withoutCursors(history.events));
    });

    it("keeps the time at which an entry expires", async () => {
      const expiresAt = Date.now() + await secondsLeft(store, app("expiring")) * 1000;
      assert(Math.abs(expiresAt - Date.parse(recorded.expiresAt)) < 60_000, new Date(expiresAt).toISOString());
      assertEquals(await secondsLeft(store, app("Web")), undefined);
    });

    it("takes writes, under the release's ETags, and keeps them", async () => {
      const [{ id, etag }, other] = resources;
      const saved = await store.save(id, { replicas: 9 }, { etag });
      assertEquals(Number(saved.revision), Number(recorded.revision) + 1);
      await assertRejects(() => store.save(id, {}, { etag }), ConflictError);
      await store.delete(other.id, { etag: other.etag });
      const recreated = await store.create(app("old-1"), {});
      const appended = await store.keyspace("jobs").append("queue", { task: "deploy" });
      await store.close();

      store = await openStore(`sqlite:${files.path("released.db")}`);
      assertEquals([await store.get(id), await store.get(recreated.id)], [saved, recreated]);
      assertEquals(await store.find(other.id), undefined);
      assertEquals((await contentsOf(store)).jobs, [...jobs, asJson(appended)]);
    });
  });

  it("its export imports whole", async () => {
    const { code, stderr } = await files.ratchet(["import", `${FIXTURES}/export.jsonl`]);
    assertEquals(code, 0, stderr);

    await using imported = await openStore(files.url);
    const unversioned = (entries: Entry[]) => entries.map(({ etag: _etag, revision: _revision, ...rest }) => rest);
    const contents = await contentsOf(imported);
    for (const [name, entries] of Object.entries({ scopes, resources, jobs })) {
      assertEquals(unversioned(contents[name]), unversioned(entries));
    }
    assertEquals(contents.logo, logo);
    const years = await secondsLeft(imported, app("expiring")) / (365 * 24 * 3600);
    assertEquals(Math.round(years), 100);
  });

  it("its continue token gives the rest of the same snapshot", async () => {
    const { token, delivered } = recorded.continue;
    const page = await store.query(query, { continue: token });
    assertEquals(asJson(page.items), snapshot.items.slice(delivered));
    assertEquals([page.revision, page.continue], [snapshot.revision, undefined]);
  });

  it("its cursor from inside a listing gives the rest of the listing, and then the changes", async () => {
    const { cursor, delivered } = recorded.listingCursor;
    const rest = snapshot.items.slice(delivered).map((entry) => ({ type: "added", entry }));
    const changes = history.events.filter(({ entry }) => Number(entry.revision) > Number(snapshot.revision));
    assertEquals(await eventsAfter(store, cursor), withoutCursors([...rest, ...changes]));
  });

  for (const [index, { cursor }] of history.events.entries()) {
    it(`its cursor ${cursor} resumes at the next change`, async () => {
      assertEquals(await eventsAfter(store, cursor), withoutCursors(history.events.slice(index + 1)));
    });
  }
});
