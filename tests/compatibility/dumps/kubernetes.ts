// Copies a namespace's objects through the API server, without any of the store's code.
import type { KubernetesCluster } from "../../../src/testing/mod.ts";
import { bodyOf } from "../../../src/testing/servers/request.ts";

const pathOf = ({ namespace }: KubernetesCluster) => `/apis/ucp.dev/v1alpha1/namespaces/${namespace}/resources`;

/** The objects in the order of their last writes, without the fields that the server sets. */
export async function dumpKubernetes(cluster: KubernetesCluster) {
  const { items } = bodyOf(await cluster.request("GET", pathOf(cluster)), "Listing the objects");
  items.sort((a, b) => Number(a.metadata.resourceVersion) - Number(b.metadata.resourceVersion));
  return items.map(({ metadata: { name, labels, annotations }, ...rest }) => ({
    ...rest,
    metadata: { name, labels, annotations },
  }));
}

/** The objects get new resource versions, and have no history. */
export async function restoreKubernetes(cluster: KubernetesCluster, objects: object[]) {
  for (const object of objects) bodyOf(await cluster.request("POST", pathOf(cluster), object), "Making an object");
}
