// What production does to a client, whatever its backend: links are slow, NATs forget, and logins are refused for a while.
import { assert, assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { ClusterError, DeniedError, type Store, type StoreOptions } from "../../../mod.ts";
import { startProxy } from "../../../src/testing/mod.ts";
import { eventually, nextChanges, sleep, times } from "../../support/apps.ts";
import { startSlowLink } from "./slow_link.ts";

/** A real server with an ordinary user. */
export interface Deployment {
  /** The server, as `host:port`. */
  endpoint: string;
  /** A store of the ordinary user's, through these endpoints. */
  open(endpoints: string[], options?: StoreOptions): Promise<Store>;
  /** A store on the same data that is never denied. */
  openAsAdmin(): Promise<Store>;
  /** Has the server refuse the ordinary user, until the result is called. */
  deny(): Promise<() => Promise<unknown>>;
  /** How many calls at once are more than the server takes in a moment. */
  burst: number;
}

const LARGE = { text: "x".repeat(600_000) };
/** Kubernetes holds a keyspace's values in base64. */
const ONE_COPY_BYTES = 1.5 * LARGE.text.length;
/** Long enough for the slowest machine, so that a test shows how a call recovers and not how fast. */
const PATIENT = { timeoutMs: 60_000 };

export function deploymentTests(deployment: () => Deployment) {
  const newName = () => crypto.randomUUID();

  for (const names of [1, 2]) {
    it(`sends and fetches a large value once over a slow link (endpoints: ${names})`, async () => {
      await using link = await startSlowLink(deployment().endpoint, 3);
      await using alias = await startProxy(link.endpoint);
      const endpoints = [link.endpoint, alias.endpoint].slice(0, names);
      await using store = await deployment().open(endpoints, { ...PATIENT, attemptTimeoutMs: 1000 });
      const docs = store.keyspace(newName());
      for (let n = 0; n < 5; n++) await docs.save("small", { n });

      await docs.create("large", LARGE);
      assert(link.up.carried < ONE_COPY_BYTES, `${link.up.carried} bytes went up`);
      const before = link.down.carried;
      assertEquals((await docs.get("large")).data, LARGE);
      assert(link.down.carried - before < ONE_COPY_BYTES, `${link.down.carried - before} bytes came down`);
    });
  }

  it("finishes some of many large writes that a slow link cannot carry in time, and does not send most", async () => {
    await using link = await startSlowLink(deployment().endpoint, 8);
    await using store = await deployment().open([link.endpoint], { timeoutMs: 6000 });
    const docs = store.keyspace(newName());
    const outcomes = await Promise.all(
      times(30, (n) => docs.create(`n${n}`, LARGE).then(() => "saved", ({ code }) => code)),
    );
    assert(outcomes.includes("saved"), outcomes.join());
    assert(outcomes.filter((outcome) => outcome === "unavailable").length >= 15, outcomes.join());
  });

  it("scans in smaller pages when a slow link cannot carry one in time", async () => {
    const { open, openAsAdmin, endpoint } = deployment();
    const name = newName();
    await using admin = await openAsAdmin();
    await Promise.all(times(30, (n) => admin.keyspace(name).save(`n${n}`, { text: "x".repeat(70_000) })));
    await using link = await startSlowLink(endpoint, 4);
    await using store = await open([link.endpoint], { timeoutMs: 3500 });
    assertEquals((await Array.fromAsync(store.keyspace(name).scan({}))).length, 30);
  });

  it("keeps a watch's backlog coming over a slow link while other calls wait behind it", async () => {
    const { open, openAsAdmin, endpoint } = deployment();
    const name = newName();
    await using admin = await openAsAdmin();
    const { revision: after } = await admin.keyspace(name).save("small", {});
    await using link = await startSlowLink(endpoint, 4);
    await using store = await open([link.endpoint], PATIENT);
    const docs = store.keyspace(name);
    await docs.get("small");
    for (let n = 0; n < 5; n++) await admin.keyspace(name).save(`n${n}`, LARGE);
    let isCatchingUp = true;
    const seeing = nextChanges(docs.watch({}, { after }), 5).finally(() => isCatchingUp = false);
    while (isCatchingUp) await sleep(200).then(() => docs.get("small"));
    await seeing;
    assert(link.down.carried < 5 * ONE_COPY_BYTES, `${link.down.carried} bytes came down`);
  });

  it("queues a burst, and does not multiply it", async () => {
    const { open, endpoint, burst } = deployment();
    await using store = await open([endpoint], { ...PATIENT, attemptTimeoutMs: 500 });
    const docs = store.keyspace(newName());
    await store.keyspace(newName()).save("connects", {});
    await Promise.all(times(burst, (n) => docs.create(`n${n}`, { n })));
    assert(store.counters.retries < burst / 10, `${store.counters.retries} retries`);
    assertEquals(await docs.count({}), burst);
  });

  it("serves hundreds of watches that resume at once, each with its own changes", async () => {
    await using store = await deployment().open([deployment().endpoint], PATIENT);
    const root = `/planes/radius/${newName()}`;
    const scope = (n: number) => `${root}/resourceGroups/g${n % 10}`;
    const id = (n: number) => `${scope(n)}/providers/Shop/items/i${n}`;
    const { revision: after } = await store.save(root, {});
    const saved = await Promise.all(times(10, (n) => store.save(id(n), { n })));
    const targets = (
      n: number,
    ) => [id(n % 10), { rootScope: scope(n) }, { under: scope(n) }, {
      under: root,
      filters: [{ field: "n", value: n % 10 }],
    }];
    const watches = times(300, (n) => store.watch(targets(n)[Math.floor(n / 10) % 4], { after }));
    const expectNext = async (entries: unknown[]) => {
      const seen = await Promise.all(watches.map(async (watch) => (await nextChanges(watch, 1))[0].entry));
      assertEquals(seen, times(300, (n) => entries[n % 10]));
    };
    await expectNext(saved);
    await expectNext(await Promise.all(times(10, (n) => store.delete(id(n)))));
  });

  it("goes on when a NAT has forgotten all its connections", async () => {
    await using nat = await startProxy(deployment().endpoint);
    await using store = await deployment().open([nat.endpoint], { timeoutMs: 20_000 });
    const docs = store.keyspace<{ n: number }>(newName());
    const calls = [
      () => docs.get("n0"),
      () => docs.update("n0", ({ n }) => ({ n: n + 1 })),
      () => docs.save("n1", { n: 1 }, { ttl: 600 }),
    ];
    await Promise.all(times(20, (n) => docs.save(`n${n}`, { n })));
    for (const call of calls) {
      await Promise.all(times(20, (n) => docs.get(`n${n}`)));
      nat.dropOpenConnections();
      await call();
    }
    assertEquals((await docs.get("n0")).data, { n: 1 });
  });

  it("keeps a watch, a cache and a lock waiter through a short denial", async () => {
    const { open, openAsAdmin, endpoint, deny } = deployment();
    await using proxy = await startProxy(endpoint);
    await using admin = await openAsAdmin();
    await using store = await open([proxy.endpoint]);
    const name = newName();
    const held = await admin.lock(name);
    const waiting = store.lock(name, { ttl: 3 });
    waiting.catch(() => {});
    const docs = store.keyspace(name);
    await docs.save("before", {});
    const watch = docs.watch({});
    await nextChanges(watch, 1);
    const seeing = nextChanges(watch, 1);
    seeing.catch(() => {});
    const errors: unknown[] = [];
    const cache = docs.cache({}, { onError: (error) => errors.push(error) });
    await cache.ready();
    await eventually(async () => (await admin.locks()).some((lock) => lock.name === name && lock.waiting.length === 1));

    const allow = await deny();
    try {
      proxy.disconnect();
      await eventually(() => errors.some((error) => error instanceof DeniedError));
      await assertRejects(() => docs.save("denied", {}), DeniedError);
      // The waiter's ticket cannot be renewed meanwhile, so it has to queue again.
      await sleep(3500);
    } finally {
      await allow();
    }
    const saved = await admin.keyspace(name).save("after", {});
    await held.release();
    assertEquals((await seeing)[0].entry, saved);
    await (await waiting).release();
    assertEquals(await cache.count(), 2);
  });

  it("tells a cache's onError of an outage, and then goes on", async () => {
    const { open, openAsAdmin, endpoint } = deployment();
    await using admin = await openAsAdmin();
    await using proxy = await startProxy(endpoint);
    await using store = await open([proxy.endpoint], { timeoutMs: 2000 });
    const name = newName();
    const errors: unknown[] = [];
    const cache = store.keyspace(name).cache({}, { onError: (error) => errors.push(error) });
    await cache.ready();

    proxy.blackHole();
    proxy.disconnect();
    assertInstanceOf(await eventually(() => errors[0]), ClusterError);
    proxy.heal();
    const { revision } = await admin.keyspace(name).save("after", {});
    await eventually(() => Number(cache.revision) >= Number(revision));
  });
}
