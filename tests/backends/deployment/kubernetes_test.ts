import { afterAll, beforeAll } from "@std/testing/bdd";
import { DeniedError, openStore } from "../../../mod.ts";
import { role } from "../../../src/backends/kubernetes/mod.ts";
import { type KubernetesCluster, startKubernetes } from "../../../src/testing/mod.ts";
import { bodyOf } from "../../../src/testing/servers/request.ts";
import { eventually } from "../../support/apps.ts";
import { describeWithKubernetes } from "../../support/servers.ts";
import { type Deployment, deploymentTests } from "./scenarios.ts";

describeWithKubernetes("a deployment on Kubernetes", () => {
  let cluster: KubernetesCluster;
  let deployment: Deployment;
  beforeAll(async () => {
    cluster = await startKubernetes({ etcdProxy: false });
    const { namespace } = cluster;
    const { kubeconfig, url } = await cluster.createUser(role(namespace));
    const bindings = `/apis/rbac.authorization.k8s.io/v1/namespaces/${namespace}/rolebindings`;
    const listing = await cluster.request<{ items: { metadata: { name: string }; subjects: object[] }[] }>(
      "GET",
      bindings,
    );
    const [{ metadata: { name }, subjects }] = listing.body.items;
    const bind = async (subjects: object[]) => {
      bodyOf(await cluster.request("PATCH", `${bindings}/${name}`, { subjects }), "Changing the binding");
      await using store = await openStore(url);
      const isDenied = () =>
        store.keyspace("docs").find("a").then(() => false, (error) => error instanceof DeniedError);
      await eventually(async () => await isDenied() === (subjects.length === 0));
    };
    deployment = {
      endpoint: new URL(cluster.endpoints[0]).host,
      open(endpoints, options) {
        const servers = endpoints.map((endpoint) => `https://${endpoint}`);
        return openStore(`kubernetes://${namespace}`, { ...options, kubernetes: { kubeconfig, servers } });
      },
      openAsAdmin: () => openStore(cluster.url),
      deny: () => bind([]).then(() => () => bind(subjects)),
      burst: 1000,
    };
  });
  afterAll(() => cluster?.stop());
  deploymentTests(() => deployment);
});
