import { it } from "@std/testing/bdd";
import { describeWithEtcd } from "../support/servers.ts";
import { runEveryFault } from "./short_schedule.ts";
import { etcdTarget } from "./targets/etcd.ts";

describeWithEtcd("a history on three etcd members", () => {
  it("shows no anomaly under any fault", async () => {
    await using target = await etcdTarget(5);
    await runEveryFault(target, 10_000, 8);
  });
});
