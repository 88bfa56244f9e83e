import { afterAll, beforeAll, describe } from "@std/testing/bdd";
import { KubernetesBackend, role } from "../../../src/backends/kubernetes/mod.ts";
import { type KubernetesCluster, startKubernetes } from "../../../src/testing/mod.ts";
import { itConforms } from "../../support/conformance.ts";
import { describeWithKubernetes } from "../../support/servers.ts";
import { backlog, exceptions } from "./conformance_options.ts";

describeWithKubernetes("conformance of the Kubernetes backend, under the least-privilege Role", () => {
  let cluster: KubernetesCluster, kubeconfig: string;
  beforeAll(async () => {
    // The server keeps events for its request timeout plus 15 s, or 75 s by default. On a busy machine, writing the
    // full backlog takes longer than that.
    cluster = await startKubernetes({ flags: ["--request-timeout=10m"] });
    ({ kubeconfig } = await cluster.createUser(role(cluster.namespace)));
  });
  afterAll(() => cluster.stop());

  const open = () => new KubernetesBackend({ namespace: cluster.namespace, kubeconfig });
  itConforms({ open, exceptions, backlog });
  describe("at full length", () => itConforms({ open, exceptions }, /^resources: .* backlog /));
});
