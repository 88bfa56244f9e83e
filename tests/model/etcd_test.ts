import { afterAll, beforeAll } from "@std/testing/bdd";
import { type EtcdCluster, startEtcd } from "../../src/testing/mod.ts";
import { describeWithEtcd } from "../support/servers.ts";
import { itMatchesTheModel } from "./support.ts";

describeWithEtcd("the model against etcd", () => {
  let etcd: EtcdCluster;
  let clients = 0;
  beforeAll(async () => void (etcd = await startEtcd({ members: 3 })));
  afterAll(() => etcd.stop());
  // Each client has a member of its own, so that one can be behind the other's writes.
  itMatchesTheModel(() => etcd.members[clients++ % 3].url, 20);
});
