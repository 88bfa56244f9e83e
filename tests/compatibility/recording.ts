// What today's code must read from a store that a release filled. tests/fixtures/released has the recordings.
import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterEach, beforeEach, it } from "@std/testing/bdd";
import { readFileSync } from "node:fs";
import { bytesCodec, ConflictError, openStore, type Store } from "../../mod.ts";
import { app, nextChanges } from "../support/apps.ts";
import type { Release } from "../support/released.ts";

export const fixture = (release: Release, name: string) => `tests/fixtures/released/${release}/${name}`;
export const readJson = (release: Release, name: string) => JSON.parse(readFileSync(fixture(release, name), "utf8"));

/** As it would be recorded, which drops the fields that are undefined. */
const asJson = (value: unknown) => JSON.parse(JSON.stringify(value));
const withoutCursors = (events: { type: string; entry: unknown }[]) =>
  asJson(events.map(({ type, entry }) => ({ type, entry })));

/** A copy without the fields of these names, at any depth. */
export const without = (names: string[], value: unknown) =>
  JSON.parse(JSON.stringify(value, (name, field) => names.includes(name) ? undefined : field));

export async function contentsOf(store: Store, { query }) {
  return asJson({
    scopes: (await store.query({ rootScope: "/", scopeRecursive: true, isScopeQuery: true })).items,
    resources: (await store.query(query)).items,
    jobs: (await store.keyspace("jobs").query({})).items,
    logo: [...(await store.keyspace("blobs", { codec: bytesCodec }).get("logo")).data],
  });
}

export async function yearsLeft(store: Store, id: string) {
  const { ttl } = await store.get(id, { withTtl: true });
  return ttl && Math.round(ttl / (365 * 24 * 3600));
}

interface Restored {
  url(): string;
  /** Whether the copy has the revisions and the history of the original. */
  hasHistory: boolean;
  /** Whether the copy has the times of expiry of the original, rather than the TTLs that were left. */
  hasExpiryTimes: boolean;
}

/** Declares the tests of one restored store. They share it, so those that change it come last. */
export function itReadsAsRecorded(recorded, { url, hasHistory, hasExpiryTimes }: Restored) {
  const { scopes, resources, jobs, logo } = recorded;
  // On Kubernetes, the ETag of an entry that has been updated is tied to its object, and a copy is another object.
  const comparable = (value: unknown) => without(hasHistory ? [] : ["revision", "token", "etag"], value);
  let store: Store;
  beforeEach(async () => void (store = await openStore(url())));
  afterEach(() => store.close());

  it("opens with every entry, by query and by id", async () => {
    assertEquals(comparable(await contentsOf(store, recorded)), comparable({ scopes, resources, jobs, logo }));
    if (hasHistory) assertEquals(store.revision, recorded.revision);
    for (const entry of [...scopes, ...resources]) {
      assertEquals(comparable(await store.get(entry.id)), comparable(entry));
    }
    for (const job of jobs) assertEquals(comparable(await store.keyspace("jobs").get(job.id)), comparable(job));
    assertEquals(await store.find(app("old-1")), undefined);
  });

  it("keeps an entry's TTL", async () => {
    assertEquals(await yearsLeft(store, app("Web")), undefined);
    if (!hasExpiryTimes) return assertEquals(await yearsLeft(store, app("expiring")), 100);
    const { ttl } = await store.get(app("expiring"), { withTtl: true });
    const expiresAt = Date.now() + ttl * 1000;
    assert(Math.abs(expiresAt - Date.parse(recorded.expiresAt)) < 60_000, new Date(expiresAt).toISOString());
  });

  if (recorded.serial) {
    it("keeps every digit of a large integer", async () => {
      await using exact = await openStore(url(), { bigint: true });
      assertEquals((await exact.keyspace("counters").get("serial")).data, { value: BigInt(recorded.serial) });
    });
  }

  if (hasHistory) itKeepsHistory(recorded, () => store);

  if (recorded.locks) {
    it("keeps its lock held, with its waiter", async () => {
      const [{ name, holder }] = recorded.locks;
      assertEquals(await store.tryLock(name), undefined);
      assertEquals(await store.lockHolder(name), holder);
      assertEquals(comparable(await store.locks()), comparable(recorded.locks));
    });
  }

  if (recorded.lastAppended) {
    it("never appends under a key that the release used and deleted", async () => {
      const { id } = await store.keyspace("jobs").append("imported", {});
      await store.keyspace("jobs").delete(id);
      assert(id > recorded.lastAppended, id);
    });
  }

  it("takes writes, under the release's ETags, and keeps them", async () => {
    const [{ id, etag }, other] = resources;
    const saved = await store.save(id, { replicas: 9 }, { etag });
    if (hasHistory) assert(BigInt(saved.revision) > BigInt(recorded.revision));
    await assertRejects(() => store.save(id, {}, { etag }), ConflictError);
    await store.delete(other.id, { etag: other.etag });
    const recreated = await store.create(app("old-1"), {});
    const appended = await store.keyspace("jobs").append("queue", { task: "deploy" });
    await store.close();

    store = await openStore(url());
    assertEquals([await store.get(id), await store.get(recreated.id)], [saved, recreated]);
    assertEquals(await store.find(other.id), undefined);
    const queue = (await store.keyspace("jobs").query({ prefix: "queue" })).items;
    assertEquals(comparable(queue), comparable([...jobs.filter((job) => job.id.startsWith("queue/")), appended]));
  });
}

function itKeepsHistory(recorded, store: () => Store) {
  const { query, snapshot, history } = recorded;

  /** Everything that a watch delivers from `after` on. A last write marks the end, so that a gap cannot hang the test. */
  async function eventsAfter(after: string) {
    const { id } = await store().save(app("end"), {});
    await store().delete(id);
    const watch = store().watch(query, { after });
    const events = [];
    for (;;) {
      const [event] = await nextChanges(watch, 1);
      if (event.entry.id === id) return withoutCursors(events);
      events.push(event);
    }
  }

  it("keeps its history", async () => {
    assertEquals(asJson(await store().query(query, { at: snapshot.revision })), snapshot);
    assertEquals(await eventsAfter(history.after), withoutCursors(history.events));
  });

  it("gives the rest of the same snapshot for a continue token", async () => {
    const { token, delivered } = recorded.continue;
    const page = await store().query(query, { continue: token });
    assertEquals(asJson(page.items), snapshot.items.slice(delivered));
    assertEquals([page.revision, page.continue], [snapshot.revision, undefined]);
  });

  if (recorded.subtree) {
    it("gives the rest of a subtree for a continue token", async () => {
      const { query, token, rest } = recorded.subtree;
      assertEquals(asJson((await store().query(query, { continue: token })).items), rest);
    });
  }

  it("gives the rest of a listing for a cursor from inside it, and then the changes", async () => {
    const { cursor, delivered } = recorded.listingCursor;
    const rest = snapshot.items.slice(delivered).map((entry) => ({ type: "added", entry }));
    const changes = history.events.filter(({ entry }) => Number(entry.revision) > Number(snapshot.revision));
    assertEquals(await eventsAfter(cursor), withoutCursors([...rest, ...changes]));
  });

  it("resumes at the next change for each cursor", async () => {
    for (const [index, { cursor }] of history.events.entries()) {
      assertEquals(await eventsAfter(cursor), withoutCursors(history.events.slice(index + 1)), cursor);
    }
  });
}
