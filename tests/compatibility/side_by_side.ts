// What must hold while a release's client and today's share one store, as they do during a rolling upgrade.
import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterEach, beforeEach, it } from "@std/testing/bdd";
import { randomUUID } from "node:crypto";
import { openStore, type Store } from "../../mod.ts";
import { startProxy } from "../../src/testing/mod.ts";
import { eventually, nextChanges, times } from "../support/apps.ts";
import { importReleased, type Release } from "../support/released.ts";

interface Shared {
  /** The URL of the store for the next test. */
  url(): string;
  /** The server's `host:port`, on a backend whose writes have receipts. */
  endpoint?(): string;
  hasTransactions: boolean;
}

const codeOf = async (call: () => Promise<unknown>) => (await assertRejects(call)).code;

/** Declares each test twice, so that each client has each part. The first client is the one that makes the store. */
export function itWorksSideBySide(release: Release, { url, endpoint, hasTransactions }: Shared) {
  // The first release had no locks, transactions or receipts, and could use an appended key again.
  const isFirstRelease = release === "7845361";
  let stores: Store[];
  let query: { rootScope: string };
  const id = (name: string | number) => `${query.rootScope}/providers/Shop/items/${name}`;

  beforeEach(() => {
    stores = [];
    query = { rootScope: `/planes/radius/local/resourceGroups/${randomUUID()}` };
  });
  afterEach(() => Promise.all(stores.map((store) => store.close())));

  async function open(client: "old" | "new", url: string): Promise<Store> {
    const module = client === "old" ? await importReleased(release) : { openStore };
    const store = await module.openStore(url);
    stores.push(store);
    await store.find(id("none"));
    return store;
  }

  function both(name: string, test: (first: Store, second: Store) => Promise<void>) {
    for (const [first, second] of [["old", "new"], ["new", "old"]] as const) {
      it(`${name} (${first}, then ${second})`, async () => {
        const shared = url();
        await test(await open(first, shared), await open(second, shared));
      });
    }
  }

  both("one reads, replaces and deletes what the other wrote", async (first, second) => {
    const created = await first.create(id("Web"), { note: "naïve 日本語 🙂" }, { apiVersion: "v1", ttl: 3600 });
    assertEquals(await second.get(id("web")), created);
    assertEquals(await codeOf(() => second.create(id("web"), {})), "already_exists");
    let ttl;
    const updated = await second.update(id("web"), (_, meta) => {
      ttl = meta.ttl;
      return { replicas: 2 };
    }, { etag: created.etag });
    assert(ttl > 3000 && ttl < 4000, `${ttl} seconds left`);
    assertEquals((await first.query(query)).items, [updated]);
    assertEquals(await codeOf(() => first.save(id("web"), {}, { etag: created.etag })), "conflict");
    await first.delete(id("web"), { etag: updated.etag });
    assertEquals(await second.find(id("web")), undefined);
  });

  both("they take turns at the pages of one query", async (first, second) => {
    const names = times(11, (n) => "k" + "0".repeat(n));
    const keyspace = randomUUID();
    await Promise.all(names.map((name) => first.keyspace(keyspace).save(name, {})));
    const found: string[] = [];
    let token: string | undefined;
    for (const store of [first, second, second, first, first, second]) {
      const page = await store.keyspace(keyspace).query({}, { limit: 2, continue: token });
      found.push(...page.items.map(({ id }) => id));
      if (hasTransactions) assertEquals(page.remaining, names.length - found.length || undefined);
      token = page.continue;
    }
    assertEquals([found.sort(), token], [names, undefined]);
  });

  both("their racing updates each apply once", async (first, second) => {
    await first.create(id("counter"), { n: 0 });
    const add = (store: Store) => store.update(id("counter"), ({ n }) => ({ n: n + 1 }));
    await Promise.all(times(20, (n) => add(n % 2 ? first : second)));
    assertEquals((await first.get(id("counter"))).data, { n: 20 });
  });

  both("their watches give the same events, and one goes on from the other's cursor", async (first, second) => {
    const { revision: after } = await first.save(id("a"), { n: 0 });
    const watches = [first, second].map((store) => nextChanges(store.watch(query, { after }), 4));
    await second.save(id("a"), { n: 1 });
    await first.save(id("b"), { n: 2 });
    await second.deleteAll(query);
    const [events, others] = await Promise.all(watches);
    assertEquals(events.map(({ type }) => type), ["modified", "added", "deleted", "deleted"]);
    const changes = (events) => events.map(({ type, entry }) => ({ type, entry }));
    assertEquals(changes(others), changes(events));
    const resumed = await nextChanges(second.watch(query, { after: events[2].cursor }), 1);
    assertEquals(changes(resumed), changes(events.slice(3)));
  });

  both("one goes on from the other's continue token", async (first, second) => {
    await Promise.all(times(5, (n) => first.save(id(n), { n })));
    const { items } = await first.query(query);
    const page = await first.query(query, { limit: 2 });
    await second.deleteAll(query);
    const rest = await second.query(query, { continue: page.continue });
    assertEquals([...page.items, ...rest.items], items);
  });

  both("their appends sort in order", async (first, second) => {
    const prefix = randomUUID();
    const ids = [];
    for (const store of [first, second, first, second]) {
      const { id } = await store.keyspace(prefix).append("queue", {});
      ids.push(id);
      if (!isFirstRelease) await store.keyspace(prefix).delete(id);
    }
    assertEquals([...new Set(ids)].sort(), ids);
  });

  if (isFirstRelease) return;

  both("one waits for the other's lock, and the deposed holder cannot write", async (first, second) => {
    const name = `${randomUUID()}|100%`;
    const held = await first.lock(name, { holder: "first" });
    assertEquals(await second.tryLock(name), undefined);
    const waiting = second.lock(name, { holder: "second" });
    await eventually(async () => (await first.locks())[0].waiting.length > 0);
    assertEquals(await second.locks(), [{ name, holder: "first", token: held.token, waiting: ["second"] }]);
    await held.store.save(id("a"), { by: "first" });

    await held.release();
    const next = await waiting;
    assert(BigInt(next.token) > BigInt(held.token));
    assertEquals(await first.lockHolder(name), "second");
    await next.store.save(id("a"), { by: "second" });
    assertEquals(await codeOf(() => held.store.save(id("a"), { by: "first" })), "fenced");
    assertEquals((await first.get(id("a"))).data, { by: "second" });
  });

  both("one sees the other's entry expire", async (first, second) => {
    const { revision: after } = await first.save(id("brief"), {}, { ttl: 1 });
    await first.close();
    const [{ type, entry }] = await nextChanges(second.watch(query, { after }), 1);
    assertEquals([type, entry.id], ["deleted", id("brief")]);
  });

  if (hasTransactions) {
    both("their racing transactions each apply once", async (first, second) => {
      await first.create(id("from"), { n: 10 });
      await second.create(id("to"), { n: 0 });
      const move = (store: Store) =>
        store.transact(async (tx) => {
          await tx.update(id("from"), ({ n }) => ({ n: n - 1 }));
          await tx.update(id("to"), ({ n }) => ({ n: n + 1 }));
        });
      await Promise.all(times(6, (n) => move(n % 2 ? first : second)));
      assertEquals((await second.query(query)).items.map(({ data }) => data.n), [4, 6]);
    });
  }

  if (!endpoint) return;

  for (const [loser, other] of [["old", "new"], ["new", "old"]] as const) {
    it(`the ${loser} client settles a lost reply in a store that the ${other} one made`, async () => {
      const shared = url();
      const bystander = await open(other, shared);
      await bystander.create(id("counter"), { n: 0 });
      await using proxy = await startProxy(endpoint());
      const store = await open(loser, shared.replace(endpoint(), proxy.endpoint));
      await store.save(id("warm"), {});

      const { connections } = proxy;
      proxy.loseNextReply({ containing: "reply-to-lose" });
      const updated = await store.update(id("counter"), ({ n }) => ({ n: n + 1, note: "reply-to-lose" }));
      assert(proxy.connections > connections, "no reply was lost");
      assertEquals(updated.data.n, 1);
      assertEquals(await bystander.get(id("counter")), updated);
    });
  }
}
