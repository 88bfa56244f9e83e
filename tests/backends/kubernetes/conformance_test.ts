import { afterAll, beforeAll, describe } from "@std/testing/bdd";
import { KubernetesBackend, role } from "../../../src/backends/kubernetes/mod.ts";
import { type KubernetesCluster, startKubernetes } from "../../../src/testing/mod.ts";
import { itConforms } from "../../support/conformance.ts";
import { describeWithKubernetes } from "../../support/servers.ts";
import { backlog, exceptions } from "./conformance_options.ts";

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
