import { assert, assertEquals, assertRejects } from "@std/assert";
import { AnomalyError, run } from "./run.ts";
import type { Tally } from "./tally.ts";
import type { Target } from "./targets/target.ts";

const SEED = Number(Deno.env.get("RATCHET_SEED") ?? 1);

/** Runs each of a target's faults once, and makes sure that there was a history worth checking. */
export async function runEveryFault(target: Target, calls: number, concurrency: number): Promise<void> {
  const kinds = Object.keys(target.faults);
  const mustSucceed = ["transact", "read-only transact", "count", "append", "deleteAll", "cascade", "fenced write"];
  const totals = await run(target, { seed: SEED, rounds: 2, calls, faults: kinds.length, concurrency, mustSucceed });
  assertEquals(Object.keys(totals.faults).sort(), kinds.sort());
  assert(totals.changes > 20 && totals.events > 20 && totals.outcomes.conflict > 0, JSON.stringify(totals));
  for (const kind of mustSucceed) {
    assert(totals.succeeded[kind] > 0, `No ${kind} succeeded: ${JSON.stringify(totals)}`);
  }
}

/** Runs some of a middlebox's faults once each, and makes sure that they met writes. Returns what was done to requests. */
export async function runMiddleboxFaults(target: Target, only: string[], concurrency: number): Promise<Tally> {
  const totals = await run(target, { seed: SEED, rounds: 1, calls: 500, faults: only.length, concurrency, only });
  const traffic = target.traffic!();
  assert(totals.changes > 20 && totals.events > 20, JSON.stringify(totals));
  assert(traffic["writes mistreated"] > 0, JSON.stringify(traffic));
  return traffic;
}

/** The run ends as soon as the defect shows, so the later rounds are only there for a machine that is slow. */
export async function assertAppliesTwice(target: Target, fault: string): Promise<void> {
  const plan = { seed: 1, rounds: 12, calls: 0, faults: 12, concurrency: 4, only: [fault], until: ["exactly-once"] };
  const error = await assertRejects(() => run(target, plan), AnomalyError);
  assert(error.anomalies.some(({ summary }) => /applied (twice|[2-9] times)/.test(summary)), error.message);
}
