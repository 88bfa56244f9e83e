// deno run -A examples/controller.ts [STORE_URL]
//
// A controller that gives each deployment as many pods as it asks for. Pods get random names, so a cache that missed
// the controller's own writes would have it create them twice. This one cannot miss them.
import {
  type Cache,
  ClosedError,
  CompactedError,
  NotFoundError,
  openStore,
  type Query,
  type Store,
} from "@ratchet/store";

export type Resource = { replicas?: number; owner?: string };

export const GROUP = "/planes/radius/local/resourceGroups/shop";
export const DEPLOYMENTS = "Example.Apps/deployments";
export const PODS = "Example.Apps/pods";

/** Runs until the store is closed. */
export async function runController(store: Store<Resource>): Promise<void> {
  await using cache = store.cache({ rootScope: GROUP }, { indexes: ["owner"] });
  while (true) {
    try {
      // With no `after`, the watch begins with all that exists, so nothing from while we were away is missed.
      for await (const event of store.watch({ rootScope: GROUP })) {
        if (event.type === "bookmark") continue;
        const { id, data } = event.entry;
        await reconcile(store, cache, (data.owner ?? id).toLowerCase());
      }
      return;
    } catch (error) {
      if (error instanceof ClosedError) return;
      if (!(error instanceof CompactedError)) throw error;
    }
  }
}

async function reconcile(store: Store<Resource>, cache: Cache<Resource, Query>, owner: string): Promise<void> {
  const wanted = (await cache.find(owner))?.data.replicas ?? 0;
  const { items: pods } = await cache.query({ resourceType: PODS, filters: [{ field: "owner", value: owner }] });
  for (let count = pods.length; count < wanted; count++) {
    await store.create(`${GROUP}/providers/${PODS}/${crypto.randomUUID()}`, { owner });
  }
  for (const { id } of pods.slice(wanted)) {
    await store.delete(id).catch((error) => error instanceof NotFoundError || Promise.reject(error));
  }
}

if (import.meta.main) {
  const store = await openStore<Resource>(Deno.args[0] ?? "memory:");
  const running = runController(store);
  for (const replicas of [3, 1, 0]) {
    await store.save(`${GROUP}/providers/${DEPLOYMENTS}/web`, { replicas });
    await new Promise((resolve) => setTimeout(resolve, 500));
    console.log(`web wants ${replicas} and has ${await store.count({ rootScope: GROUP, resourceType: PODS })} pods`);
  }
  await store.close();
  await running;
}
