import { assert, assertEquals } from "@std/assert";
import { run } from "./run.ts";
import type { Target } from "./targets/target.ts";

/** Runs each of a target's faults once, and makes sure that there was a history worth checking. */
export async function runEveryFault(target: Target, calls: number, concurrency: number): Promise<void> {
  const kinds = Object.keys(target.faults);
  const seed = Number(Deno.env.get("RATCHET_SEED") ?? 1);
  const mustSucceed = ["transact", "read-only transact", "count", "append", "deleteAll", "cascade", "fenced write"];
  const totals = await run(target, { seed, rounds: 2, calls, faults: kinds.length, concurrency, mustSucceed });
  assertEquals(Object.keys(totals.faults).sort(), kinds.sort());
  assert(totals.changes > 20 && totals.events > 20 && totals.outcomes.conflict > 0, JSON.stringify(totals));
  for (const kind of mustSucceed) {
    assert(totals.succeeded[kind] > 0, `No ${kind} succeeded: ${JSON.stringify(totals)}`);
  }
}
