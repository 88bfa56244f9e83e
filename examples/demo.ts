// deno task demo [--etcd]
//
// Stores and queries a resource tree, then catches a lagging member's stale read. With --etcd, both happen on a real
// three-member cluster; without, on a SQLite file and a simulated cluster.
import { type Backend, openStore, type Store, type StoreEvent } from "@ratchet/store";
import { SimulatedCluster, startEtcd } from "@ratchet/store/testing";
import { installMissing } from "../scripts/servers/install.ts";

type Resource = { location?: string; properties?: { application?: string; image?: string; replicas?: number } };

interface Cluster {
  /** Reaches every member, the one that will lag first. */
  all(): string | Backend;
  healthy(): string | Backend;
  lagging(): string | Backend;
  cutOff(): void | Promise<void>;
}

const PLANE = "/planes/radius/local";
const SHOP = `${PLANE}/resourceGroups/shop`;
const WEB = `${SHOP}/providers/Applications.Core/containers/web`;

async function showResources(store: Store<Resource>): Promise<void> {
  for (const application of ["shop", "billing"]) {
    const group = `${PLANE}/resourceGroups/${application}`;
    await store.create(group, { location: "westeurope" });
    await store.create(`${group}/providers/Applications.Core/applications/${application}`, {});
    await store.create(`${group}/providers/Applications.Datastores/redisCaches/sessions`, {
      properties: { application },
    });
    for (const name of ["web", "worker"]) {
      const properties = { application, image: `${application}/${name}:1`, replicas: 1 };
      await store.create(`${group}/providers/Applications.Core/containers/${name}`, { properties });
    }
  }

  const everything = { rootScope: PLANE, scopeRecursive: true };
  console.log(`Stored ${await store.count(everything)} resources. The containers of the shop are:`);
  const { items } = await store.query({
    ...everything,
    resourceType: "Applications.Core/containers",
    filters: [{ field: "properties.application", value: "shop" }],
  });
  for (const { id, revision } of items) console.log(`  ${id} (revision ${revision})`);

  const { etag } = await store.get(WEB);
  const addReplica = ({ properties }: Resource) => ({
    properties: { ...properties, replicas: properties!.replicas! + 1 },
  });
  await Promise.all([1, 2, 3, 4].map(() => store.update(WEB, addReplica)));
  console.log(
    `Four concurrent updates took web from 1 replica to ${(await store.get(WEB)).data.properties?.replicas}.`,
  );
  await store.save(WEB, {}, { etag }).catch((error) => console.log(`A save with the old ETag is a ${error.name}.`));
}

async function showOrdering(cluster: Cluster): Promise<void> {
  const options = { consistency: "serializable" } as const;
  await using unaware = await openStore<Resource>(cluster.lagging(), options);
  await using writer = await openStore<Resource>(cluster.healthy());
  await using reader = await openStore<Resource>(cluster.all(), { ...options, onEvent: narrate });

  await unaware.save(WEB, { properties: { image: "shop/web:1" } });
  await cluster.cutOff();
  await writer.save(WEB, { properties: { image: "shop/web:2" } });
  console.log(`One member is cut off, and the others deploy shop/web:2 at revision ${writer.revision}.`);
  console.log(
    `A client that has not seen that revision gets ${(await unaware.get(WEB)).data.properties?.image} from it.`,
  );

  console.log("A client that has seen it asks the same member:");
  const { data } = await reader.get(WEB, { minRevision: writer.revision });
  console.log(`  the caller gets ${data.properties?.image}`);
}

function narrate(event: StoreEvent): void {
  if (event.type === "violation") {
    console.log(`  caught: ${event.endpoint} answered at revision ${event.observed}, below ${event.required}`);
  }
  if (event.type === "switch") console.log(`  rerouted: now on ${event.to}`);
}

async function onEmbedded(): Promise<void> {
  const folder = await Deno.makeTempDir();
  try {
    console.log("== Resources, in a SQLite file");
    await using store = await openStore<Resource>(`sqlite:${folder}/demo.db`);
    await showResources(store);
  } finally {
    await Deno.remove(folder, { recursive: true });
  }

  console.log("\n== A stale read, on a simulated cluster (--etcd starts a real one)");
  const cluster = new SimulatedCluster({ members: 3 });
  const [first, ...others] = cluster.members;
  await showOrdering({
    all: () => cluster.connect(),
    healthy: () => cluster.connect(others),
    lagging: () => cluster.connect([first]),
    cutOff: () => first.cutOff(),
  });
}

async function onEtcd(): Promise<void> {
  if (!await installMissing(["etcd"])) Deno.exit(1);
  await using etcd = await startEtcd({ members: 3 });
  console.log(`== Resources, on etcd ${etcd.version} at ${etcd.url}`);
  await using store = await openStore<Resource>(etcd.url);
  await showResources(store);

  console.log("\n== A stale read");
  const leader = await etcd.leader();
  const follower = etcd.members.find((member) => member !== leader)!;
  const others = etcd.endpoints.filter((endpoint) => endpoint !== follower.endpoint);
  await showOrdering({
    all: () => `etcd://${follower.endpoint},${others}`,
    healthy: () => `etcd://${others}`,
    lagging: () => `etcd://${follower.endpoint}`,
    cutOff: () => follower.cutOff(),
  });
}

if (Deno.args.some((arg) => arg !== "--etcd")) {
  console.error("Usage: deno task demo [--etcd]");
  Deno.exit(2);
}
await (Deno.args.includes("--etcd") ? onEtcd() : onEmbedded());
