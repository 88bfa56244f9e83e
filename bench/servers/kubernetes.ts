import { CustomObjectsApi, KubeConfig } from "@kubernetes/client-node";
import { openStore } from "../../mod.ts";
import { Names } from "../../src/backends/kubernetes/format/names.ts";
import { parseId } from "../../src/resource/id.ts";
import { startKubernetes } from "../../src/testing/servers/kubernetes/cluster.ts";

const ENTRIES = 200;

interface Contenders {
  ours: () => Promise<unknown>;
  peer: () => Promise<unknown>;
  stop(): Promise<void>;
}

/** One linearizable get each, of varied 1 KB entries, over TLS from a real API server. Both use their defaults. */
export async function kubernetesContenders(): Promise<Contenders> {
  const kubernetes = await startKubernetes();
  const store = await openStore(kubernetes.url);
  const stop = () => store.close().then(kubernetes.stop);
  const ids = Array.from(
    { length: ENTRIES },
    (_, i) => `/planes/radius/local/resourceGroups/team-${i % 20}/providers/Applications.Core/containers/web-${i}`,
  );
  try {
    for (const id of ids) await store.save(id, { id, padding: crypto.randomUUID().repeat(25) });
  } catch (error) {
    await stop();
    throw error;
  }

  const config = new KubeConfig();
  config.loadFromFile(kubernetes.kubeconfig);
  const api = config.makeApiClient(CustomObjectsApi);
  const type = { group: "ucp.dev", version: "v1alpha1", plural: "resources", namespace: kubernetes.namespace };
  // The peer is handed each object's name, so it neither hashes nor tries Radius's other name.
  const names = ids.map((id) => new Names().forNew(parseId(id).key));
  let ours = 0, peer = 0;
  return {
    ours: () => store.get(ids[ours++ % ENTRIES]),
    peer: () => api.getNamespacedCustomObject({ ...type, name: names[peer++ % ENTRIES] }),
    stop,
  };
}
