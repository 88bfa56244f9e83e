import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { type Attempt, ClusterError, OrderingGuard, type Settlement } from "../../ordering/mod.ts";
import { sleep } from "../support/apps.ts";

const APPLIED = { revision: "5", reply: { revision: "5" } }, CANCELLED = { revision: "5" };

/** A write that is never answered, with less time left than one attempt may take. */
function writeLate(guard: OrderingGuard, settlement: Settlement) {
  const attempts: Attempt[] = [];
  const result = guard.write((_, attempt) => {
    attempts.push(attempt);
    attempt.receipt = { isConclusive: true, settle: () => sleep(20).then(() => settlement) };
    return new Promise<never>(() => {});
  }, { deadline: performance.now() + 1000 });
  return { attempts, result };
}

describe("a write that is sent near its deadline, and gets no reply", () => {
  for (const [names, hedge] of [["a", true], ["a", false], ["ab", false]] as const) {
    const newGuard = () => new OrderingGuard([...names].map((name) => ({ name })), { hedge, timeoutMs: 60_000 });

    it(`is settled in time (${names.length} endpoints, hedge: ${hedge})`, async () => {
      const { attempts, result } = writeLate(newGuard(), APPLIED);
      assertEquals([await result, attempts.length], [APPLIED.reply, 1]);
    });

    it(`is not sent again once too little time is left to settle it (${names.length}, hedge: ${hedge})`, async () => {
      const { attempts, result } = writeLate(newGuard(), CANCELLED);
      await assertRejects(() => result, ClusterError, "did not apply the write in time");
      assert(attempts.length <= 3, `${attempts.length} attempts`);
    });
  }
});
