import { it } from "@std/testing/bdd";
import { checkoutOf, describeWithRelease } from "../support/released.ts";
import { describeWithBalancers, describeWithEtcd } from "../support/servers.ts";
import { assertAppliesTwice, runMiddleboxFaults } from "./short_schedule.ts";
import { etcdTarget } from "./targets/etcd.ts";
import { libraryIn } from "./targets/library.ts";

describeWithEtcd("a history on etcd, through a middlebox", () => {
  it("shows no anomaly when requests are repeated, delayed, throttled, swallowed and refused", async () => {
    await using target = await etcdTarget(5, { via: "middlebox" });
    await runMiddleboxFaults(target, ["repeat", "refuse", "combine"], [
      "writes repeated",
      "writes served and then refused",
    ]);
  });

  describeWithBalancers("and HAProxy", () => {
    it("shows no anomaly when the balancer sends writes again", async () => {
      await using target = await etcdTarget(5, { via: "haproxy" });
      await runMiddleboxFaults(target, ["swallow", "combine"], ["balancer's retries"]);
    });
  });

  describeWithRelease("4052982", "with the store of 4052982", () => {
    it("shows a write that was applied twice", async () => {
      await using target = await etcdTarget(5, { via: "middlebox", library: await libraryIn(checkoutOf("4052982")) });
      await assertAppliesTwice(target, "refuse");
    });
  });
});
