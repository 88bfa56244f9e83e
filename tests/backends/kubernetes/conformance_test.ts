import { afterAll, beforeAll, describe } from "@std/testing/bdd";
import { KubernetesBackend, role } from "../../../src/backends/kubernetes/mod.ts";
import { type KubernetesCluster, startKubernetes } from "../../../src/testing/mod.ts";
import { itConforms } from "../../support/conformance.ts";
import { describeWithKubernetes } from "../../support/servers.ts";

const exceptions = [
  "key-order", // Resources are listed by object name, which Radius fixed.
  "atomic-delete-all", // There are no transactions.
  "append-order",
  "remaining", // A list with a selector is not counted.
  "watch-compaction", // Watches are served from a history of the API server's own.
] as const;
/** A write takes three requests, so the full backlog runs only once. */
const backlog = 200;

describeWithKubernetes("conformance of the Kubernetes backend, under the least-privilege Role", () => {
  let cluster: KubernetesCluster, kubeconfig: string;
  beforeAll(async () => {
    cluster = await startKubernetes();
    ({ kubeconfig } = await cluster.createUser(role(cluster.namespace)));
  });
  afterAll(() => cluster.stop());

  const open = () => new KubernetesBackend({ namespace: cluster.namespace, kubeconfig });
  itConforms({ open, exceptions, backlog });
  describe("at full length", () => itConforms({ open, exceptions }, /^resources: .* backlog /));
});

describeWithKubernetes("conformance of the Kubernetes backend, with colliding names and pages from etcd", () => {
  let cluster: KubernetesCluster;
  // As on servers before 1.34. Otherwise the cache would go on serving snapshots that etcd has compacted.
  beforeAll(async () =>
    void (cluster = await startKubernetes({ flags: ["--feature-gates=ListFromCacheSnapshot=false"] }))
  );
  afterAll(() => cluster.stop());

  const hash = (id: string) => (id.length % 16).toString(16);
  itConforms({
    open: () => new KubernetesBackend({ namespace: cluster.namespace, kubeconfig: cluster.kubeconfig, hash }),
    compact: (revision) => cluster.etcd.compact(revision),
    exceptions,
    backlog,
  });
});
