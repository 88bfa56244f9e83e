import { afterAll, beforeAll } from "@std/testing/bdd";
import { type KubernetesCluster, startKubernetes } from "../../src/testing/mod.ts";
import { describeWithKubernetes } from "../support/servers.ts";
import { itMatchesTheModel } from "./support.ts";

describeWithKubernetes("the model against Kubernetes", () => {
  let cluster: KubernetesCluster;
  beforeAll(async () => void (cluster = await startKubernetes()));
  afterAll(() => cluster.stop());
  itMatchesTheModel(() => cluster.url, 12, { isKubernetes: true });
});
