// One replica for replicas_test.ts. It copies each job's `wanted` to `done`, and signs each write with its token.
// It never looks at its signal, and takes its time between reading and writing, as a careless controller would.
import { openStore, type Store } from "../../mod.ts";
import { runController } from "../../src/controller/mod.ts";
import { APPS, sleep } from "../support/apps.ts";

const [url, holder, fence] = Deno.args;
const store = await openStore(url, { timeoutMs: 30_000 });

// With `fence` off, the lock still elects a leader, but its store is the plain one.
const tokens = new WeakMap<Store, string>();
const lock = store.lock.bind(store);
store.lock = async (...args) => {
  const held = await lock(...args);
  const writer = fence === "off"
    ? new Proxy(store, { get: (_, name) => Reflect.get(store, name).bind(store) })
    : held.store;
  tokens.set(writer, held.token);
  return { ...held, signal: held.signal, store: writer, release: () => held.release() };
};

await runController(store, {
  query: APPS,
  lock: { name: "leader", holder, ttl: 4 },
  concurrency: 4,
  onError() {},
  async reconcile({ id, entry, store }) {
    if (!entry || entry.data.done === entry.data.wanted) return;
    console.log("working");
    await sleep(300);
    await store.update(id, (job) => ({ ...job, done: job.wanted, token: tokens.get(store), at: Math.random() }));
  },
});
