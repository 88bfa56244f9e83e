import { type History, isWrite, type Operation, type WatchRecord } from "../history.ts";
import type { Report } from "./anomaly.ts";
import { faultsNear } from "./outages.ts";

const OUTAGES = ["unavailable", "killed"];
const LAGS = ["order_violation", "no_greater_revision"];
/** These read before they write, and can lose every race until the deadline. */
const RACERS = ["update", "increment", "append", "cascade"];

/** A fault excuses only the errors that are documented for it. */
export function checkErrors({ operations, watches, compacted, faults }: History, report: Report): void {
  const isExcused = (error: string, from: number, to: number) =>
    faultsNear(faults, from, to).some(({ excuses }) => excuses?.includes(error));
  for (const call of operations) {
    if (call.abortAfterMs === 0 && !call.error) report("error", "A call ignored its aborted signal", { call });
    if (!call.error || errorsOf(call, compacted).includes(call.error)) continue;
    if (isExcused(call.error, call.call, call.return)) continue;
    report("error", `A ${call.op} cannot fail with ${call.error} here`, { call: { ...call, pages: undefined } });
  }
  for (const watch of watches) {
    if (!watch.error || errorsOfWatch(watch, compacted).includes(watch.error)) continue;
    if (watch.failedAt && isExcused(watch.error, watch.failedAt, watch.failedAt)) continue;
    const evidence = { watch: { ...watch, events: watch.events.slice(-1) }, compacted };
    report("error", `A watch cannot fail with ${watch.error} here`, evidence);
  }
}

function errorsOf(call: Operation, compacted: number): string[] {
  const { op, expect, validate, consistency, pages, view, floor = 0 } = call;
  const errors = [...OUTAGES];
  if (isWrite(call)) errors.push("outcome_unknown");
  if (call.fence) errors.push("fenced");
  if (call.abortAfterMs !== undefined) errors.push("aborted");
  if (consistency === "serializable") errors.push(...LAGS);
  if (op === "query" && (pages?.[0]?.revision ?? floor) < compacted) errors.push("compacted");
  // A run whose snapshot is compacted starts again, so even one that only reads can run out of time.
  if (op === "transact" && floor < compacted) errors.push("conflict");
  if (op === "create") errors.push("already_exists");
  if (op === "get" || op === "update" || op === "cascade" || (op === "delete" && !expect)) errors.push("not_found");
  if (expect || validate || RACERS.includes(op)) errors.push("conflict");
  if ((op === "transact" && isWrite(call)) || (op === "deleteAll" && view?.color !== undefined)) {
    errors.push("conflict");
  }
  return errors;
}

function errorsOfWatch({ consistency, after = 0, events }: WatchRecord, compacted: number): string[] {
  const errors = [...OUTAGES];
  if (consistency === "serializable") errors.push(...LAGS);
  // A cursor in the middle of a revision needs the one before it.
  if (compacted > 0 && (events.at(-1)?.revision ?? after) <= compacted) errors.push("compacted");
  return errors;
}
