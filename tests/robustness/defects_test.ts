import { assert, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { describeWithEtcd } from "../support/servers.ts";
import * as defects from "./defects.ts";
import { AnomalyError, run } from "./run.ts";
import { etcdTarget } from "./targets/etcd.ts";

const DEFECTS = [
  { name: "the guard turned off", defect: defects.withoutGuard, fault: "cut-off", rules: ["monotonic"] },
  {
    name: "blind write retries",
    defect: defects.withBlindRetries,
    fault: "lose-replies",
    rules: ["exactly-once", "never-applied"],
  },
  {
    name: "a watch that resumes from the header",
    defect: defects.withHeaderResume,
    fault: "lose-replies",
    rules: ["watch"],
  },
  {
    name: "a settlement that denies a write",
    defect: defects.withFalseSettlements,
    fault: "lose-replies",
    rules: ["exactly-once", "never-applied"],
  },
  {
    name: "lost replies that are not settled",
    defect: defects.withoutSettlements,
    fault: "lose-replies",
    rules: ["unknown-outcome"],
  },
  {
    name: "a commit that misses insertions",
    defect: defects.withoutRangeConditions,
    fault: "compact",
    rules: ["serializable"],
  },
  {
    name: "a commit that misses deletions",
    defect: defects.withoutExistenceConditions,
    fault: "compact",
    rules: ["serializable"],
  },
  { name: "a lock that the server does not check", defect: defects.withoutFence, fault: "depose", rules: ["fenced"] },
];

describeWithEtcd("the history checker, on a real etcd", () => {
  for (const { name, defect, fault, rules } of DEFECTS) {
    it(`catches ${name}`, async () => {
      await using target = await etcdTarget(5, { alter: defect });
      // The run ends as soon as the defect shows, so the later rounds are only there for a machine that is slow.
      const plan = { seed: 7, rounds: 10, calls: 10_000, faults: 20, concurrency: 8, only: [fault], until: rules };
      const error = await assertRejects(() => run(target, plan), AnomalyError, "Seed 7, round");
      assert(rules.some((rule) => error.message.includes(`[${rule}, `)), error.message);
    });
  }
});
