import { it } from "@std/testing/bdd";
import { checkoutOf, describeWithRelease } from "../support/released.ts";
import { describeWithBalancers, describeWithKubernetes } from "../support/servers.ts";
import { assertAppliesTwice, runMiddleboxFaults } from "./short_schedule.ts";
import { kubernetesTarget } from "./targets/kubernetes.ts";
import { libraryIn } from "./targets/library.ts";

describeWithKubernetes("a history on Kubernetes, through a middlebox", () => {
  it("shows no anomaly when requests are repeated, delayed, throttled, swallowed and refused", async () => {
    await using target = await kubernetesTarget(4, { via: "middlebox" });
    await runMiddleboxFaults(target, ["repeat", "refuse", "combine"], [
      "writes repeated",
      "writes served and then refused",
    ]);
  });

  describeWithBalancers("and nginx", () => {
    it("shows no anomaly when the balancer sends writes again", async () => {
      await using target = await kubernetesTarget(4, { via: "nginx" });
      await runMiddleboxFaults(target, ["swallow", "combine"], ["balancer's retries"]);
    });
  });

  describeWithRelease("4052982", "with the store of 4052982", () => {
    it("shows a write that was applied twice", async () => {
      await using target = await kubernetesTarget(4, {
        via: "middlebox",
        library: await libraryIn(checkoutOf("4052982")),
      });
      await assertAppliesTwice(target, "repeat");
    });
  });
});
