import { CustomObjectsApi, KubeConfig } from "@kubernetes/client-node";
import { openStore } from "../../mod.ts";
import { Names } from "../../src/backends/kubernetes/format/names.ts";
import type { KubernetesOptions } from "../../src/backends/kubernetes/mod.ts";
import { locateId } from "../../src/resource/id.ts";
import { startKubernetes } from "../../src/testing/servers/kubernetes/cluster.ts";
import type { Race } from "./measure.ts";

const ENTRIES = 200;

/** Each race's name, the hash that its entries are stored under, and the options of the store that reads them. */
const SETTINGS: [string, "sha1" | "sha256", KubernetesOptions][] = [
  ["Kubernetes get, singleHash", "sha1", { singleHash: true }],
  ["Kubernetes get, SHA-256 names", "sha256", {}],
  ["Kubernetes get, SHA-1 names", "sha1", {}],
];

/** Races one linearizable get each, of varied 1 KB entries, over TLS from a real API server. */
export async function raceOnKubernetes(run: (races: Race[]) => Promise<void>): Promise<void> {
  await using cluster = await startKubernetes({ etcdProxy: false });
  const config = new KubeConfig();
  config.loadFromFile(cluster.kubeconfig);
  const api = config.makeApiClient(CustomObjectsApi);
  const type = { group: "ucp.dev", version: "v1alpha1", plural: "resources", namespace: cluster.namespace };

  for (const [work, hash, kubernetes] of SETTINGS) {
    const ids = Array.from(
      { length: ENTRIES },
      (_, i) =>
        `/planes/radius/local/resourceGroups/team-${i % 20}/providers/Applications.Core/containers/${hash}-${i}`,
    );
    await using writer = await openStore(cluster.url, { kubernetes: { hash } });
    for (const id of ids) await writer.save(id, { id, padding: crypto.randomUUID().repeat(25) });

    await using store = await openStore(cluster.url, { kubernetes });
    // The peer is handed each object's name, so it neither hashes nor tries Radius's other name.
    const names = ids.map((id) => new Names(hash).forNew(locateId(id).key));
    let ourCalls = 0, theirCalls = 0;
    await run([{
      work,
      peer: "CustomObjectsApi",
      ours: () => store.get(ids[ourCalls++ % ENTRIES]),
      theirs: () => api.getNamespacedCustomObject({ ...type, name: names[theirCalls++ % ENTRIES] }),
    }]);
  }
}
