// deno run -A examples/controller.ts [STORE_URL]
//
// A controller that gives each deployment as many pods as it asks for. Pods get random names, so a cache that missed
// the controller's own writes would have it create them twice. This one cannot miss them. Any number of replicas may
// run, since only the one that holds the lock can write.
import { NotFoundError, openStore, type Store } from "@ratchet/store";
import { type ControllerOptions, runController } from "@ratchet/store/controller";

export type Resource = { replicas?: number; owner?: string };

export const GROUP = "/planes/radius/local/resourceGroups/shop";
export const DEPLOYMENTS = "Example.Apps/deployments";
export const PODS = "Example.Apps/pods";

/** Runs until its signal aborts or the store is closed. */
export function runDeployments(
  store: Store<Resource>,
  options: Partial<ControllerOptions<Resource>> = {},
): Promise<void> {
  return runController(store, {
    query: { rootScope: GROUP, resourceType: DEPLOYMENTS },
    related: [{ query: { rootScope: GROUP, resourceType: PODS }, ids: (pod) => [pod.data.owner] }],
    lock: "deployments",
    concurrency: 8,
    async reconcile({ id, entry, store, cache }) {
      const owner = id.toLowerCase(), wanted = entry?.data.replicas ?? 0;
      const { items: pods } = await cache.query({ resourceType: PODS, filters: [{ field: "owner", value: owner }] });
      for (let count = pods.length; count < wanted; count++) {
        await store.create(`${GROUP}/providers/${PODS}/${crypto.randomUUID()}`, { owner });
      }
      for (const pod of pods.slice(wanted)) {
        await store.delete(pod.id).catch((error) => error instanceof NotFoundError || Promise.reject(error));
      }
    },
    ...options,
  });
}

if (import.meta.main) {
  const store = await openStore<Resource>(Deno.args[0] ?? "memory:");
  const running = runDeployments(store);
  for (const replicas of [3, 1, 0]) {
    await store.save(`${GROUP}/providers/${DEPLOYMENTS}/web`, { replicas });
    await new Promise((resolve) => setTimeout(resolve, 500));
    console.log(`web wants ${replicas} and has ${await store.count({ rootScope: GROUP, resourceType: PODS })} pods`);
  }
  await store.close();
  await running;
}
