import { afterAll, beforeAll, describe } from "@std/testing/bdd";
import { EtcdBackend } from "../../src/backends/etcd/mod.ts";
import { type EtcdCluster, startEtcd } from "../../src/testing/mod.ts";
import { describeWithEtcd } from "../support/servers.ts";
import { itConforms } from "./support.ts";

describeWithEtcd("conformance of the etcd backend", () => {
  let etcd: EtcdCluster;
  beforeAll(async () => etcd = await startEtcd());
  afterAll(() => etcd.stop());

  const variants = { "with coalescing": {}, "without coalescing, under a prefix": { coalesce: false, prefix: "é/" } };
  for (const [name, options] of Object.entries(variants)) {
    describe(name, () =>
      itConforms({
        open: () => new EtcdBackend({ endpoints: etcd.endpoints, ...options }),
        compact: (revision) => etcd.compact(revision),
      }));
  }
});
