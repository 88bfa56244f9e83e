import { openStore } from "../../mod.ts";
import { startEtcd, startProxy } from "../../src/testing/mod.ts";
import { app, eventually, nextChanges } from "./apps.ts";

export const OUTAGES = ["frozen", "black-holed", "cut off"] as const;

/** A store with default options and an open watch, both on a member of three that is about to fail. */
export async function stageOutage(outage: typeof OUTAGES[number]) {
  const cluster = await startEtcd({ members: 3 });
  const leader = await cluster.leader();
  const [victim, other] = cluster.members.filter((member) => member !== leader);
  const proxy = await startProxy(victim.endpoint);
  const store = await openStore(`etcd://${proxy.endpoint},${other.endpoint},${leader.endpoint}`);
  const writer = await openStore(`etcd://${leader.endpoint}`);
  // A new cluster's first write can be slow enough to move a store off its first endpoint, so the other one makes it.
  const { revision } = await writer.save(app("web"), { n: 1 });
  await eventually(async () => (await store.status()).every(({ healthy, lag }) => healthy && lag === 0));
  const watch = store.watch(app("web"), { after: revision });
  await writer.save(app("web"), { n: 2 });
  await nextChanges(watch, 1);

  const expectLatest = ({ n }: Record<string, unknown>) => {
    if (n !== 3) throw new Error(`Got version ${n}, not 3`);
  };
  return {
    store,
    async begin() {
      await {
        "frozen": () => victim.freeze(),
        "black-holed": () => proxy.blackHole(),
        "cut off": () => victim.cutOff(),
      }[outage]();
      await writer.save(app("web"), { n: 3 });
    },
    read: async () => expectLatest((await store.get(app("web"))).data),
    write: () => store.create(app("new"), {}),
    watchEvent: async () => expectLatest((await nextChanges(watch, 1))[0].entry.data),
    end: () => ({ "frozen": () => victim.thaw(), "black-holed": () => proxy.heal(), "cut off": () => victim.heal() }
      [outage]()),
    async [Symbol.asyncDispose]() {
      await Promise.all([store.close(), writer.close()]);
      await Promise.all([proxy.stop(), cluster.stop()]);
    },
  };
}
