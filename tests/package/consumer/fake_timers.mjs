// node fake_timers.mjs node|sinon memory|sqlite|simulated
// Fakes all that the library can, and only then imports Ratchet. The clock never moves, so a call that sets a timer and
// waits for it leaves the process with nothing to do, and Node exits with 13.
import assert from "node:assert/strict";
import { mkdtempSync, writeSync } from "node:fs";
import process from "node:process";
import { mock } from "node:test";
import sinon from "@sinonjs/fake-timers";

const RACERS = 8;
const [library, target] = process.argv.slice(2);
if (library === "node") mock.timers.enable();
else sinon.install({ toFake: Object.keys(sinon.timers) });

const { ConflictError, MemoryBackend, openStore } = await import("@ratchet/store");
const { SimulatedCluster } = await import("@ratchet/store/testing");
const cluster = new SimulatedCluster();
const TARGETS = {
  memory: () => new MemoryBackend(),
  sqlite: () => `sqlite:${mkdtempSync("sqlite-")}/a.db`,
  simulated: () => cluster.connect(),
};

async function nextChange(events) {
  for await (const event of events) if (event.type !== "bookmark") return event.type;
}

const group = "/planes/radius/local/resourceGroups/shop", all = { rootScope: group };
const id = (name) => `${group}/providers/Applications.Core/applications/${name}`;
const shared = TARGETS[target]();
const store = await openStore(shared), rival = await openStore(shared);
const race = (call) => Promise.all(Array.from({ length: RACERS }, (_, n) => call(n % 2 ? rival : store)));

const first = await store.create(id("web"), { n: 0 }, { ttl: 60 });
const [, read] = await Promise.all([store.save(id("web"), { n: 1 }), store.get(id("web"))]);
assert.equal(read.id, id("web"));
await assert.rejects(store.save(id("web"), {}, { etag: first.etag }), ConflictError);
await race((racer) => racer.update(id("web"), ({ n }) => ({ n: n + 1 })));
assert.deepEqual((await store.get(id("web"))).data, { n: 1 + RACERS });

await race((racer) => racer.transact((tx) => tx.update(id("web"), ({ n }) => ({ n: n - 1 }))));
await race(async () => {
  const lock = await store.lock("turns");
  await lock.store.update(id("web"), ({ n }) => ({ n: n + 2 }));
  await lock.release();
});
assert.deepEqual((await store.get(id("web"))).data, { n: 1 + 2 * RACERS });

// More than one commit, and more than one page.
await Promise.all(Array.from({ length: 600 }, (_, n) => store.save(id(n), { n })));
assert.equal((await store.query(all)).items.length, 601);
assert.equal(await store.count(all), 601);
let scanned = 0;
for await (const _ of store.scan(all)) scanned++;
assert.equal(scanned, 601);

assert.equal(await nextChange(store.watch(all, { after: first.revision })), "modified");
const live = nextChange(store.watch(all, { after: (await store.query(all, { limit: 1 })).revision }));
await store.delete(id(0));
assert.equal(await live, "deleted");

const cache = store.cache(all);
assert.equal(await cache.count(), 600);
await store.save(id("web"), { n: -1 });
await race((racer) => racer.keyspace("log").append("events", {}));
assert.deepEqual((await cache.get(id("web"))).data, { n: -1 });
await cache.close();

assert.equal((await store.deleteAll(all)).count, 600);
assert.ok((await store.status()).every(({ healthy }) => healthy));
if (target === "simulated") {
  // Another member can answer at once, so these faults are no reason to wait either.
  const [one, two, three] = cluster.members;
  for (const member of [one, two]) member.lag();
  const { revision } = await store.save(id("late"), {});
  assert.equal((await store.get(id("late"), { consistency: "serializable" })).revision, revision);
  for (const member of [one, two]) member.heal();
  three.stop();
  one.stop();
  assert.deepEqual((await store.update(id("late"), () => ({ n: 1 }))).data, { n: 1 });
}
await Promise.all([store.close(), rival.close()]);
writeSync(1, "done\n");
