import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  type Backend,
  ClusterError,
  CompactedError,
  CorruptError,
  DeniedError,
  MemoryBackend,
  openStore,
  type Store,
} from "../../../mod.ts";
import { SpyBackend } from "../../../src/testing/conformance/spy_backend.ts";
import { Random } from "../../robustness/random.ts";
import { nextChanges, times } from "../../support/apps.ts";
import { simulate, until } from "../../support/simulation.ts";

const ROOT = "/planes/radius/local";
const scope = (n: number) => `${ROOT}/resourceGroups/g${n}`;
const item = (group: number, name: number | string) => `${scope(group)}/providers/Shop/items/${name}`;
const EVERY_ITEM = { rootScope: ROOT, scopeRecursive: true };

/** Takes the streams that watches of resources get for themselves, so that each later one shares. */
async function fillOwnStreams(store: Store<object>) {
  const watches = times(16, () => store.watch("/planes/other/one/providers/Shop/items/none"));
  await Promise.all(watches.map((watch) => watch.next()));
  for (const watch of watches) watch.next().then(() => nextChanges(watch, 1)).catch(() => {});
}

async function spied() {
  const backend = new SpyBackend(new MemoryBackend());
  const store = await openStore<object>(backend);
  await fillOwnStreams(store);
  await until(() => backend.openStreams === 16);
  const { revision: after } = await store.save(ROOT, {});
  return { store, after, sharedStreams: () => backend.openStreams - 16, [Symbol.asyncDispose]: () => store.close() };
}

describe("many watches on one store", () => {
  for (const seed of [1, 2, 3]) {
    it(`each give what a lone one gives, from any cursor, while streams break (seed ${seed})`, async () => {
      await using sim = await simulate();
      const { store, rival, cluster } = sim;
      const random = new Random(seed);
      const { revision: start } = await rival.save(ROOT, { n: 0 });
      const write = async () => {
        const group = random.below(3);
        if (random.oneIn(8)) await rival.deleteAll({ rootScope: scope(group) });
        else await rival.save(item(group, random.below(4)), { n: random.below(3) });
      };
      const finish = () =>
        rival.transact((tx) =>
          Promise.all(times(9, (n) => tx.save(item(n % 3, `last${n}`), { n: Math.floor(n / 3) })))
        );
      const queries = [EVERY_ITEM, ...times(3, (n) => ({ rootScope: scope(n) }))]
        .flatMap((query) => [query, ...times(3, (value) => ({ ...query, filters: [{ field: "n", value }] }))]);
      const readUntil = async (
        from: Store,
        query: typeof queries[number],
        after: string,
        isLast: (id: string) => boolean,
      ) => {
        const events = [];
        for await (const event of from.watch(query, { after, withPrevious: true })) {
          if (event.type === "bookmark") continue;
          events.push(event);
          if (isLast(event.entry.id)) break;
        }
        return events;
      };
      const isLast = (id: string) => id.includes("/last");

      await fillOwnStreams(store);
      for (let n = 0; n < 60; n++) await write();
      const early = queries.map((query) => readUntil(store, query, start, isLast));
      for (let n = 0; n < 60; n++) {
        await write();
        if (random.oneIn(10)) cluster.members.forEach((member) => member.failWatches());
      }
      await finish();
      const expected = [];
      for (const query of queries) expected.push(await readUntil(rival, query, start, isLast));
      assertEquals(await Promise.all(early), expected);

      await Promise.all(expected.flatMap((events, index) =>
        events.slice(0, -1).map(async ({ cursor }, at) => {
          assertEquals(await readUntil(store, queries[index], cursor, isLast), events.slice(at + 1));
        })
      ));
    });
  }

  it("share one stream, which ends with the last of them", async () => {
    await using setup = await spied();
    const { store, after } = setup;
    const watches = times(500, (n) => store.watch(item(n % 50, n), { after }));
    const seeing = watches.map((watch) => nextChanges(watch, 1));
    const saved = await Promise.all(times(500, (n) => store.save(item(n % 50, n), { n })));
    assertEquals((await Promise.all(seeing)).map(([{ entry }]) => entry), saved);
    assertEquals(setup.sharedStreams(), 1);
    for (const watch of watches) await watch.return!();
    assertEquals(setup.sharedStreams(), 0);
  });

  it("find their few changes, in order, in a long history", async () => {
    await using setup = await spied();
    const { store, after } = setup;
    for (let from = 0; from < 3000; from += 100) {
      await Promise.all(times(100, (n) => store.save(item((from + n) % 150, n % 7), { n: from + n })));
    }
    const seen = await Promise.all(times(150, (n) => nextChanges(store.watch({ rootScope: scope(n) }, { after }), 20)));
    assertEquals(
      seen.map((events) => events.map(({ entry }) => entry.data)),
      times(150, (n) => times(20, (round) => ({ n: n + round * 150 }))),
    );
  });

  it("get entries of their own, and bookmarks while nothing concerns them", async () => {
    await using setup = await spied();
    const { store, after } = setup;
    const watches = times(2, () => store.watch(EVERY_ITEM, { after }));
    const idle = store.watch(item(1, "idle"), { after });
    await store.save(item(0, "a"), { list: [] });
    const [[first], [second]] = await Promise.all(watches.map((watch) => nextChanges(watch, 1)));
    assert(first.entry.data !== second.entry.data);
    await idle.next();
    const waiting = idle.next();
    const { revision } = await store.save(item(0, "b"), {});
    assertEquals([(await waiting).value.type, (await waiting).value.revision], ["bookmark", revision]);
  });

  it("go on past one that has stopped, which loses nothing although the log has moved on", async () => {
    await using setup = await spied();
    const { store, after } = setup;
    const [stopped, quick] = times(2, () => store.watch(EVERY_ITEM, { after }));
    const text = "x".repeat(500_000);
    for (let n = 0; n < 50; n++) {
      await store.save(item(0, n), { text });
      await nextChanges(quick, 1);
      if (n === 0) await nextChanges(stopped, 1);
    }
    const waiting = nextChanges(quick, 1);
    assertEquals((await nextChanges(stopped, 49)).map(({ entry }) => entry.id), times(49, (n) => item(0, n + 1)));
    await until(() => setup.sharedStreams() === 1);
    const saved = await store.save(item(0, "last"), {});
    assertEquals([(await waiting)[0].entry, (await nextChanges(stopped, 1))[0].entry], [saved, saved]);
  });

  it("tell only those whose start is compacted, and keep one from the future waiting", async () => {
    await using sim = await simulate();
    const { store, cluster, events } = sim;
    await fillOwnStreams(store);
    const revisions: string[] = [];
    for (let n = 0; n < 20; n++) revisions.push((await store.save(item(0, n), { n })).revision);
    cluster.compact(revisions[7]);
    const future = nextChanges(store.watch(EVERY_ITEM, { after: String(Number(revisions[19]) + 1) }), 1);
    const outcomes = await Promise.all(
      revisions.slice(0, 19).map((after) =>
        nextChanges(store.watch(EVERY_ITEM, { after }), 1).then(([{ entry }]) => entry.data.n, (error) => error.name)
      ),
    );
    assertEquals(outcomes, times(19, (n) => n < 7 ? CompactedError.name : n + 1));
    await until(() => events.some(({ type }) => type === "waiting"));
    for (const n of [20, 21]) await store.save(item(0, n), { n });
    assertEquals((await future)[0].entry.data, { n: 21 });
  });

  it("hear of a corrupt value whatever their filters, unless they do not select it", async () => {
    await using sim = await simulate();
    await fillOwnStreams(sim.store);
    const { revision: after } = await sim.store.save(ROOT, { n: 0 });
    const [near, far] = times(
      2,
      (n) => sim.store.watch({ rootScope: scope(n), filters: [{ field: "n", value: 1 }] }, { after }),
    );
    const failing = assertRejects(() => nextChanges(near, 1), CorruptError);
    const seeing = nextChanges(far, 1);
    await sim.cluster.corrupt(item(0, "bad"));
    const saved = await sim.store.save(item(1, "good"), { n: 1 });
    await failing;
    assertEquals((await seeing)[0].entry, saved);
  });

  it("open streams of their own for a role that may not read what lies between them", async () => {
    const memory = new MemoryBackend();
    const spy = new SpyBackend(memory);
    const [inner] = spy.endpoints;
    const check = (start: string) => {
      if (!/\/(g\d+|one)\//.test(start)) throw new DeniedError("The role does not cover that");
    };
    const endpoint: typeof inner = {
      ...inner,
      range: (request, attempt) => (check(request.selection.start), inner.range(request, attempt)),
      watch: (request, attempt) => (check(request.selection.start), inner.watch(request, attempt)),
    };
    const backend: Backend = { name: "narrow", endpoints: [endpoint], close: () => memory.close() };
    await using store = await openStore<object>(backend);
    await fillOwnStreams(store);
    const { revision: after } = await store.save(ROOT, {});
    const saved = await Promise.all(times(50, (n) => store.save(item(n, "a"), {})));
    const seen = await Promise.all(times(50, (n) => nextChanges(store.watch({ rootScope: scope(n) }, { after }), 1)));
    assertEquals(seen.map(([{ entry }]) => entry), saved);
  });

  it("all fail at their first request in an outage, while those that were running outlast it", async () => {
    await using sim = await simulate({ timeoutMs: 300 });
    const { store, cluster } = sim;
    await fillOwnStreams(store);
    const { revision: after } = await store.save(item(0, "a"), { n: 0 });
    const running = store.watch({ rootScope: scope(0) }, { after });
    await store.save(item(0, "a"), { n: 1 });
    await nextChanges(running, 1);
    const seeing = nextChanges(running, 1);
    for (const member of cluster.members) member.stop();
    await Promise.all(
      times(
        400,
        (n) =>
          assertRejects(() => store.watch({ rootScope: scope(n + 1) }, n % 2 ? { after } : {}).next(), ClusterError),
      ),
    );
    for (const member of cluster.members) member.heal();
    const saved = await sim.rival.save(item(0, "a"), { n: 2 });
    assertEquals((await seeing)[0].entry, saved);
  });

  it("end when the floor is reset", async () => {
    await using setup = await spied();
    const { store, after } = setup;
    const failing = assertRejects(() => nextChanges(store.watch(EVERY_ITEM, { after }), 1), CompactedError);
    await until(() => setup.sharedStreams() === 1);
    store.resetFloor();
    await failing;
    assertEquals(setup.sharedStreams(), -16);
  });
});

describe("many waiters for one lock", () => {
  it("take it in turn from two stores, at a cost that does not follow their number", async () => {
    const memory = new MemoryBackend();
    let listed = 0;
    const [inner] = new SpyBackend(memory).endpoints;
    const range: typeof inner.range = async (request, attempt) => {
      const reply = await inner.range(request, attempt);
      listed += reply.records.length;
      return reply;
    };
    const backend: Backend = { name: "counted", endpoints: [{ ...inner, range }], close: () => memory.close() };
    await using first = await openStore(backend);
    await using second = await openStore(backend);
    const tokens: number[] = [];
    let holders = 0;
    const quitter = new AbortController();
    const outcomes = await Promise.allSettled(times(400, async (n) => {
      const lock = await [first, second][n % 2].lock("one", {
        signal: n > 100 && n % 7 === 0 ? quitter.signal : undefined,
      });
      assertEquals(++holders, 1);
      tokens.push(Number(lock.token));
      await lock.store.save(ROOT, { n });
      if (tokens.length === 10) quitter.abort();
      holders--;
      await lock.release();
    }));
    assert(outcomes.every((one) => one.status === "fulfilled" || one.reason === quitter.signal.reason));
    assert(tokens.length > 350 && tokens.length < 400);
    assertEquals(tokens, tokens.toSorted((a, b) => a - b));
    assert(listed < 400 * 10, `${listed} tickets were listed`);
  });
});
