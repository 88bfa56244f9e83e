/** Varied ids and values, so that no memo can flatter a benchmark. */

export const TYPES: readonly string[] = [
  "Applications.Core/applications",
  "Applications.Core/containers",
  "Applications.Core/environments",
  "Applications.Core/gateways",
  "Applications.Core/secretStores",
  "Applications.Core/volumes",
  "Applications.Dapr/stateStores",
  "Applications.Datastores/mongoDatabases",
  "Applications.Datastores/redisCaches",
  "Applications.Messaging/rabbitMQQueues",
];

/** The `n`th id under a plane, spread evenly over its groups and over the ten types. */
export function idOf(plane: string, n: number, groups = 20): string {
  const type = TYPES[Math.floor(n / groups) % TYPES.length];
  return `/planes/radius/${plane}/resourceGroups/group-${n % groups}/providers/${type}/Resource-${n}`;
}

export type Data = { name: string; location: string; properties: Record<string, unknown> };

/** About 1 KB of JSON, shaped like a resource. */
export function dataOf(n: number): Data {
  return {
    name: `Resource-${n}`,
    location: "westeurope",
    properties: {
      application: `app-${n % 10}`,
      replicas: n % 7,
      container: { image: `registry.example/shop/web:${n}`, ports: [{ port: 80 }, { port: 443 }] },
      note: String(n).padEnd(820, "x"),
    },
  };
}

/** Hands out the items in turn, for ever. */
export function cycle<T>(items: readonly T[]): () => T {
  let at = 0;
  return () => items[at++ % items.length];
}
