import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { openStore, type Store, type StoreEvent, type StoreOptions } from "../../../../mod.ts";
import { reportsProgressSoundly } from "../../../../src/backends/etcd/watch/progress.ts";
import { eventually } from "../../../support/apps.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { newGroup, SETUPS, sharedCluster } from "../support.ts";

async function waitsAndDisturbsNoOther(open: (options: StoreOptions) => Promise<Store>, hasBookmarks = true) {
  const heard: StoreEvent[] = [];
  await using store = await open({ onEvent: (event) => heard.push(event) });
  const { query, id } = newGroup(), quiet = newGroup().query;
  const { revision } = await store.save(id("a"), { n: 0 });
  const other = store.watch(quiet), cache = store.cache(quiet);
  await Promise.all([other.next(), cache.ready()]);

  // The last two are etcd's largest revision, and one that no 64 bits hold.
  const starts = [`${Number(revision) + 3}`, "1000000", "9223372036854775807", "18446744073709551617"];
  const [soon, ...late] = starts.map((after) => store.watch(query, { after }).next());
  await eventually(() => heard.length >= starts.length);
  assertEquals(
    heard.map((event) => event.type === "waiting" && [event.after, event.revision]).sort(),
    starts.map((after) => [after, revision]).sort(),
  );

  const elsewhere = await store.save(id("a"), { n: 1 });
  await eventually(() => cache.revision === elsewhere.revision);
  if (hasBookmarks) assertEquals((await other.next()).value.revision, elsewhere.revision);

  for (const n of [2, 3, 4]) await store.save(id("a"), { n });
  assertEquals((await soon).value.entry.data, { n: 4 });
  assertEquals(heard.length, starts.length);
  await store.close();
  assertEquals((await Promise.all(late)).map(({ done }) => done), [true, true, true]);
}

describe("a watch from a future revision", () => {
  for (const url of ["memory:", "sqlite::memory:"]) {
    it(`says that it waits, and disturbs no other, on ${url}`, () =>
      waitsAndDisturbsNoOther((options) => openStore(url, options)));
  }
});

for (const [setup, secured] of SETUPS) {
  describeWithEtcd(`a watch from a future revision on etcd, ${setup}`, () => {
    const cluster = sharedCluster(secured);

    it("says that it waits, and disturbs no other", () =>
      waitsAndDisturbsNoOther(
        (options) => cluster.open(undefined, options),
        reportsProgressSoundly(cluster.etcd.version),
      ));

    if (secured) return;

    it("does the same through grpc-proxy", async () => {
      const { endpoint } = await cluster.etcd.startGrpcProxy();
      await waitsAndDisturbsNoOther((options) => cluster.open(endpoint, options), false);
    });
  });
}
