import { assert, assertEquals, assertRejects } from "@std/assert";
import { AnomalyError, run, type Totals } from "./run.ts";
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

/** Runs some of a middlebox's faults once each, and again until all of the `wanted` traffic has been seen. */
export async function runMiddleboxFaults(target: Target, only: string[], wanted: string[]): Promise<void> {
  const isEnough = ({ changes, events }: Totals) =>
    changes > 20 && events > 20 && wanted.every((name) => target.traffic!()[name] > 0);
  const rounds = 5;
  const plan = { seed: SEED, rounds, calls: 0, faults: rounds * only.length, concurrency: 3, only, isEnough };
  const totals = await run(target, plan);
  assert(isEnough(totals), JSON.stringify([totals, target.traffic!()]));
}

/** The run ends as soon as the defect shows, so the later rounds are only there for a machine that is slow. */
export async function assertAppliesTwice(target: Target, fault: string): Promise<void> {
  const plan = { seed: 1, rounds: 12, calls: 0, faults: 12, concurrency: 4, only: [fault], until: ["exactly-once"] };
  const error = await assertRejects(() => run(target, plan), AnomalyError);
  assert(error.anomalies.some(({ summary }) => /applied (twice|[2-9] times)/.test(summary)), error.message);
}
