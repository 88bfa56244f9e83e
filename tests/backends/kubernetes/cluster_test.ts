import { afterAll, beforeAll, describe } from "@std/testing/bdd";
import { type KubernetesCluster, startKubernetes } from "../../../src/testing/mod.ts";
import { describeWithKubernetes } from "../../support/servers.ts";
import { admissionTests } from "./cluster/admission.ts";
import { crdTests } from "./cluster/crd.ts";
import { priorityTests } from "./cluster/priority.ts";
import { restartTests } from "./cluster/restarts.ts";
import { compactionTests, fullEtcdTests } from "./cluster/storage.ts";
import { Space } from "./support.ts";

// These change the whole cluster, so they have one of their own.
describeWithKubernetes("the Kubernetes backend, as a user with only the Role", () => {
  let cluster: KubernetesCluster;
  const newSpace = () => Space.in(cluster);
  beforeAll(async () => {
    cluster = await startKubernetes({
      // Without snapshots in its cache the server reads later pages from etcd, as servers before 1.34 do.
      flags: ["--feature-gates=ListFromCacheSnapshot=false"],
      etcdFlags: [`--quota-backend-bytes=${48 * 2 ** 20}`],
    });
  });
  afterAll(() => cluster.stop());

  describe("when the server restarts", () => restartTests(newSpace));
  describe("when the CRD changes", () => crdTests(newSpace));
  describe("under admission control", () => admissionTests(newSpace));
  describe("under a tight priority level", () => priorityTests(newSpace));
  describe("after a compaction", () => compactionTests(newSpace));
  describe("when etcd is full", () => fullEtcdTests(newSpace)); // Last, since it stays full.
});
