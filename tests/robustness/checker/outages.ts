// What the fault schedule excuses, on a backend that settles lost replies.
import { type FaultRecord, type History, isBulk, isUnknown, type Operation, TICKS_PER_MS } from "../history.ts";
import type { Report } from "./anomaly.ts";

/** How long after a fault is mended a client may still be finding its way: an election, or an attempt that hangs. */
const RECOVERY = 2000 * TICKS_PER_MS;
/** A call ends this much before its deadline at most, when its next pause would pass it. */
const LONGEST_PAUSE = 500 * TICKS_PER_MS;
const FAILURES = ["unavailable", "outcome_unknown", "no_greater_revision"];

/**
 * An outcome may be unknown only if the call went on until its deadline, and the quorum was out of reach then. While
 * the only faults are graceful ones, no call may fail at all.
 */
export function checkOutages(history: History, report: Report): void {
  const { operations, faults, traits: { settlesWithinMs } } = history;
  if (settlesWithinMs === undefined) return;
  for (const operation of operations) {
    if (!FAILURES.includes(operation.error!)) continue;
    const near = faultsNear(faults, operation.call, operation.return);
    const evidence = { call: { ...operation, pages: undefined, runs: undefined }, faults: near };
    if (near.every(({ impact }) => impact === "graceful")) {
      report("graceful", "A call failed, though no fault had been worse than a graceful one", evidence);
    } else if (operation.error !== "outcome_unknown" || refusalOfSettling(operation, history)) continue;
    else if (operation.return - operation.call < settlesWithinMs * TICKS_PER_MS - LONGEST_PAUSE) {
      report("unknown-outcome", "A write gave up on its outcome before its deadline", evidence);
    } else if (!outageAt(faults, operation.return)) {
      report("unknown-outcome", "An outcome is unknown, though a quorum was within reach", evidence);
    }
  }
}

/** Why a write's outcome is unknown, if it is. */
export function whyUnknown(operation: Operation, history: History): string | undefined {
  const { faults, traits } = history;
  if (!isUnknown(operation)) return undefined;
  if (operation.error === "aborted") return "aborted by its caller";
  if (operation.error === "killed") return "its process was killed";
  const outage = traits.settlesWithinMs && outageAt(faults, operation.return);
  if (outage) return `no quorum by its deadline, in ${outage.kind}`;
  const near = faultsNear(faults, operation.call, operation.return);
  const refusal = refusalOfSettling(operation, history);
  if (refusal) return `settling it was refused with ${refusal}`;
  return `its reply was lost, in ${near.at(-1)?.kind ?? "no fault"}`;
}

/**
 * A denial or a full disk can leave no way to settle a write, and a compaction none to read what a deletion removed. The
 * error must name the cause, and a fault must have given it.
 */
function refusalOfSettling(operation: Operation, { faults, compacted }: History): string | undefined {
  const { op, message = "", floor = 0 } = operation;
  const code = /Settling it was refused \((denied|no_space|compacted)\)/.exec(message)?.[1];
  if (!code) return undefined;
  const wasGiven = code === "compacted"
    ? (op === "delete" || isBulk(operation)) && floor < compacted
    : faultsNear(faults, operation.call, operation.return).some(({ excuses }) => excuses?.includes(code));
  return wasGiven ? code : undefined;
}

function outageAt(faults: FaultRecord[], tick: number): FaultRecord | undefined {
  return faultsNear(faults, tick, tick).findLast(({ impact }) => impact === "outage");
}

export function faultsNear(faults: FaultRecord[], from: number, to: number): FaultRecord[] {
  return faults.filter((fault) => fault.from < to && from < fault.to + RECOVERY);
}
