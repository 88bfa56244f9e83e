import { it } from "@std/testing/bdd";
import { describeWithKubernetes } from "../support/servers.ts";
import { runEveryFault } from "./short_schedule.ts";
import { kubernetesTarget } from "./targets/kubernetes.ts";

describeWithKubernetes("a history on two API servers", () => {
  it("shows no anomaly under any fault", async () => {
    await using target = await kubernetesTarget(4);
    await runEveryFault(target, 1500, 2);
  });
});
