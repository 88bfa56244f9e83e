import { afterAll, beforeAll } from "@std/testing/bdd";
import { KubernetesBackend } from "../../../src/backends/kubernetes/mod.ts";
import { type KubernetesCluster, startKubernetes } from "../../../src/testing/mod.ts";
import { itConforms } from "../../support/conformance.ts";
import { describeWithKubernetes } from "../../support/servers.ts";
import { backlog, exceptions } from "./conformance_options.ts";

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
