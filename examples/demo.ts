// deno task demo [--etcd | --postgres]
//
// Stores and queries a resource tree, and then shows the three promises: a lagging member's stale read is caught, a write
// whose reply is lost applies once, and a deposed leader cannot write. With --etcd, it all happens on a real
// three-member cluster, and with --postgres on a real primary and its replica; otherwise on a SQLite file and a
// simulated cluster.
import { type Backend, openStore, type Store, type StoreEvent } from "@ratchet/store";
import { SimulatedCluster, startEtcd, startPostgres, startProxy } from "@ratchet/store/testing";
import { installMissing } from "../scripts/servers/install.ts";

type Resource = { location?: string; properties?: { application?: string; image?: string; replicas?: number } };

interface Cluster {
  /** Reaches every member, the one that will lag first. */
  all(): string | Backend;
  healthy(): string | Backend;
  lagging(): string | Backend;
  cutOff(): void | Promise<void>;
  /** Reaches a healthy member over a network that can fail. */
  unreliable(): string | Backend;
  loseNextReply(): void;
  /** Keeps the unreliable network down until `work` is done and a lock's TTL has passed. */
  duringOutage<R>(work: () => Promise<R>): Promise<R>;
}

const LOCK_TTL = 2;
const PLANE = "/planes/radius/local";
const SHOP = `${PLANE}/resourceGroups/shop`;
const WEB = `${SHOP}/providers/Applications.Core/containers/web`;

function addReplica({ properties }: Resource): Resource {
  return { properties: { ...properties, replicas: properties!.replicas! + 1 } };
}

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
  await Promise.all([1, 2, 3, 4].map(() => store.update(WEB, addReplica)));
  console.log(
    `Four concurrent updates took web from 1 replica to ${(await store.get(WEB)).data.properties?.replicas}.`,
  );
  await store.save(WEB, {}, { etag }).catch((error) => console.log(`A save with the old ETag is a ${error.name}.`));
}

async function showPromises(cluster: Cluster): Promise<void> {
  console.log("\n== A read never goes back in time");
  await showOrdering(cluster);
  console.log("\n== A write applies exactly once");
  await showExactlyOnce(cluster);
  console.log("\n== A deposed leader cannot write");
  await showFencing(cluster);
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

async function showExactlyOnce(cluster: Cluster): Promise<void> {
  await using store = await openStore<Resource>(cluster.unreliable());
  await store.save(WEB, { properties: { replicas: 1 } });
  console.log("An update adds to web's 1 replica, and the connection breaks before its reply comes.");
  cluster.loseNextReply();
  const { data } = await store.update(WEB, addReplica);
  console.log(`  the caller gets ${data.properties?.replicas} replicas`);
  console.log(`  the store holds ${(await store.get(WEB)).data.properties?.replicas} replicas`);
}

async function showFencing(cluster: Cluster): Promise<void> {
  await using a = await openStore<Resource>(cluster.unreliable());
  await using b = await openStore<Resource>(cluster.healthy());
  const deposed = await a.lock("leader", { holder: "a", ttl: LOCK_TTL });
  console.log("Replica a leads, and then loses its network for longer than the lock's TTL.");
  const leader = await cluster.duringOutage(() => b.lock("leader", { holder: "b" }));
  await leader.store.save(WEB, { properties: { image: "shop/web:3" } });
  console.log(`Replica ${await b.lockHolder("leader")} takes over and deploys shop/web:3. Then a comes back:`);
  await deposed.store.delete(WEB).catch((error) => console.log(`  its delete of web is a ${error.name}`));
  console.log(`  web still runs ${(await a.get(WEB)).data.properties?.image}`);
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

  console.log("\nThe rest runs on a simulated cluster; --etcd or --postgres starts a real one.");
  const cluster = new SimulatedCluster({ members: 3, receipts: true });
  const [first, second, third] = cluster.members;
  await showPromises({
    all: () => cluster.connect(),
    healthy: () => cluster.connect([third]),
    lagging: () => cluster.connect([first]),
    cutOff: () => first.cutOff(),
    unreliable: () => cluster.connect([second]),
    loseNextReply: () => second.loseNextReply(),
    async duringOutage(work) {
      second.hang();
      await cluster.advance(LOCK_TTL + 1);
      return await work().finally(() => second.heal());
    },
  });
}

async function onEtcd(): Promise<void> {
  if (!await installMissing(["etcd"])) Deno.exit(1);
  await using etcd = await startEtcd({ members: 3 });
  console.log(`== Resources, on etcd ${etcd.version} at ${etcd.url}`);
  await using store = await openStore<Resource>(etcd.url);
  await showResources(store);

  const leader = await etcd.leader();
  const follower = etcd.members.find((member) => member !== leader)!;
  const others = etcd.endpoints.filter((endpoint) => endpoint !== follower.endpoint);
  await using proxy = await startProxy(leader.endpoint);
  await showPromises({
    all: () => `etcd://${follower.endpoint},${others}`,
    healthy: () => `etcd://${others}`,
    lagging: () => `etcd://${follower.endpoint}`,
    cutOff: () => follower.cutOff(),
    unreliable: () => `etcd://${proxy.endpoint}`,
    loseNextReply: () => proxy.loseNextReply({ containing: '"replicas":2' }),
    duringOutage(work) {
      proxy.blackHole();
      return work().finally(() => proxy.heal());
    },
  });
}

async function onPostgres(): Promise<void> {
  if (!await installMissing(["postgres"])) Deno.exit(1);
  await using postgres = await startPostgres({ replicas: 1 });
  const { primary, replicas: [replica] } = postgres;
  console.log(
    `== Resources, on Postgres ${postgres.version} at ${primary.endpoint}, with a replica at ${replica.endpoint}`,
  );
  await using store = await openStore<Resource>(postgres.url);
  await showResources(store);

  await using proxy = await startProxy(primary.endpoint);
  await showPromises({
    all: () => postgres.url,
    healthy: () => primary.url,
    lagging: () => postgres.url,
    cutOff: () => postgres.caughtUp().then(() => replica.cutOff()),
    unreliable: () => postgres.urlOf([proxy.endpoint]),
    loseNextReply: () => proxy.loseNextReply({ containing: '"replicas":2' }),
    duringOutage(work) {
      proxy.blackHole();
      return work().finally(() => proxy.heal());
    },
  });
}

const demo = new Map([["", onEmbedded], ["--etcd", onEtcd], ["--postgres", onPostgres]]).get(Deno.args.join(" "));
if (!demo) {
  console.error("Usage: deno task demo [--etcd | --postgres]");
  Deno.exit(2);
}
await demo();
