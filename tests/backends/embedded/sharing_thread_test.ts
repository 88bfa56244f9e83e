import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { type BackendEndpoint, MemoryBackend, openStore } from "../../../mod.ts";
import { nextTurn } from "../../../ordering/next_turn.ts";
import { SqliteBackend } from "../../../src/backends/sqlite/mod.ts";
import { selectPrefix } from "../../../src/resource/selection.ts";
import { app, APPS, times } from "../../support/apps.ts";

const BACKENDS = {
  memory: (options = {}) => new MemoryBackend(options),
  SQLite: (options = {}) => new SqliteBackend(":memory:", options),
};
const LARGE = 5000;

/** Counts the turns of the event loop until it is disposed of. */
function countTurns() {
  let isRunning = true;
  const counter = { count: 0, [Symbol.dispose]: () => void (isRunning = false) };
  (async () => {
    for (; isRunning; counter.count++) await nextTurn();
  })();
  return counter;
}

function commit(endpoint: BackendEndpoint, keys: string[], value = "v") {
  return endpoint.commit({ conditions: [], writes: keys.map((key) => ({ type: "put", key, value })) }, {});
}

async function watch(endpoint: BackendEndpoint, prefix: string, after: string) {
  const stop = new AbortController();
  const stream = await endpoint.watch({ selection: selectPrefix(prefix), after, signal: stop.signal }, {});
  const batches = stream[Symbol.asyncIterator]();
  const next = async () => (await batches.next()).value;
  const nextWithChanges = async () => {
    let batch = await next();
    while (batch.changes.length === 0) batch = await next();
    return batch;
  };
  return { next, nextWithChanges, [Symbol.dispose]: () => stop.abort() };
}

for (const [name, newBackend] of Object.entries(BACKENDS)) {
  describe(`the thread that the ${name} backend shares`, () => {
    const READS = {
      find: (store) => store.find(app("none")),
      query: (store) => store.query(APPS, { limit: 1 }),
      count: (store) => store.count(APPS),
    };
    for (const [call, read] of Object.entries(READS)) {
      it(`runs timers during loops of ${call}`, async () => {
        await using store = await openStore(newBackend());
        let hasFired = false;
        setTimeout(() => hasFired = true, 20);
        const giveUpAt = performance.now() + 10_000;
        await Promise.all(times(3, async () => {
          while (!hasFired && performance.now() < giveUpAt) await read(store);
        }));
        assert(hasFired);
      });
    }

    it("runs between the steps of a replay, which gives each revision whole", async () => {
      const backend = newBackend();
      await using _store = await openStore(backend);
      const [endpoint] = backend.endpoints;
      const sizes = [3, LARGE, 1, 999, 1000, 1001, 2];
      for (const size of sizes) await commit(endpoint, times(size, (n) => `/a/${n}`));
      // Each look at a key takes long enough for the replay to last many slices, on any machine.
      const selection = selectPrefix("/a/");
      const matches = (key: string) => {
        for (const end = performance.now() + 0.02; performance.now() < end;);
        return selection.matches(key);
      };

      using turns = countTurns();
      const stop = new AbortController();
      const request = { selection: { ...selection, matches }, after: "1", signal: stop.signal };
      const seen: number[] = [];
      for await (const { changes, revision } of await endpoint.watch(request, {})) {
        const byRevision = Map.groupBy(changes, (change) => change.revision);
        seen.push(...[...byRevision.values()].map((group) => group.length));
        if (Number(revision) === sizes.length + 1) break;
      }
      stop.abort();
      assertEquals(seen, sizes);
      assert(turns.count >= 3, `${turns.count} turns`);
    });

    it("runs while a large transaction is delivered, which later writes do not compact away", async () => {
      const backend = newBackend({ historyBytes: 1, historyRevisions: 1 });
      await using _store = await openStore(backend);
      const [endpoint] = backend.endpoints;
      const keys = times(LARGE, (n) => `/a/${n}`);
      const { revision } = await commit(endpoint, keys, "old");
      using reader = await watch(endpoint, "/a/", revision);
      const delivery = reader.nextWithChanges();
      await nextTurn();

      await commit(endpoint, keys, "new");
      using turns = countTurns();
      const turnsAtDelivery = delivery.then(() => turns.count);
      for (const key of ["/a/x", "/a/y", "/a/z"]) await commit(endpoint, [key]);
      assertEquals((await delivery).changes.map(({ key }) => key), keys);
      assert(await turnsAtDelivery >= 3);
      assertEquals((await reader.nextWithChanges()).changes[0].key, "/a/x");
    });

    it("lets a small write pass a delivery, but not one large write after another", async () => {
      const backend = newBackend();
      await using _store = await openStore(backend);
      const [endpoint] = backend.endpoints;
      using reader = await watch(endpoint, "/a/", "1");
      const order: string[] = [];
      const delivery = reader.nextWithChanges().then(() => order.push("delivery"));
      await nextTurn();
      await commit(endpoint, times(4 * LARGE, (n) => `/a/${n}`));
      for (const [name, size] of [["small", 1], ["large", LARGE], ["next", LARGE]]) {
        await commit(endpoint, times(size, (n) => `/${name}/${n}`));
        order.push(name);
      }
      await delivery;
      assertEquals(order, ["small", "large", "delivery", "next"]);
    });

    it("gives a watch that joins during a delivery only what follows its start", async () => {
      const backend = newBackend();
      await using _store = await openStore(backend);
      const [endpoint] = backend.endpoints;
      using early = await watch(endpoint, "/a/", "1");
      const delivery = early.nextWithChanges();
      await nextTurn();
      const { revision } = await commit(endpoint, times(LARGE, (n) => `/a/${n}`));
      using late = await watch(endpoint, "/a/", revision);
      const following = late.nextWithChanges();
      await commit(endpoint, ["/a/last"]);
      assertEquals((await delivery).changes.length, LARGE);
      assertEquals((await following).changes.map(({ key }) => key), ["/a/last"]);
    });
  });
}
