import { afterAll, beforeAll } from "@std/testing/bdd";
import { Etcd3 } from "etcd3";
import { openStore } from "../../../mod.ts";
import { type EtcdCluster, startEtcd } from "../../../src/testing/mod.ts";
import { enableAuth } from "../../support/etcd_auth.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { type Deployment, deploymentTests } from "./scenarios.ts";

describeWithEtcd("a deployment on etcd", () => {
  let etcd: EtcdCluster;
  let deployment: Deployment;
  beforeAll(async () => {
    etcd = await startEtcd({ flags: ["--bcrypt-cost=4"] });
    const { username, password, root } = await enableAuth(etcd, ["team/"]);
    const setPassword = async (password: string) => {
      const admin = new Etcd3({ hosts: etcd.endpoints[0], auth: root });
      await admin.user(username).setPassword(password).finally(() => admin.close());
    };
    deployment = {
      endpoint: etcd.endpoints[0],
      open: (endpoints, options) =>
        openStore(`etcd://${endpoints}`, { ...options, etcd: { prefix: "team/", username, password } }),
      openAsAdmin: () => openStore(etcd.url, { etcd: { prefix: "team/", ...root } }),
      deny: () => setPassword("another").then(() => () => setPassword(password)),
      burst: 20_000,
    };
  });
  afterAll(() => etcd?.stop());
  deploymentTests(() => deployment);
});
