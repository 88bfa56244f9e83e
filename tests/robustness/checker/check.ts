import type { History } from "../history.ts";
import type { Anomaly, Report } from "./anomaly.ts";
import { checkAppends } from "./appends.ts";
import { checkBulkDeletions, checkExpiries } from "./deletions.ts";
import { checkErrors } from "./errors.ts";
import { Tenures } from "./locks.ts";
import { checkOrder } from "./order.ts";
import { checkOutages } from "./outages.ts";
import { recreationsIn } from "./recreations.ts";
import { checkPages } from "./snapshots.ts";
import { stepsOf } from "./steps.ts";
import { Timeline } from "./timeline.ts";
import { checkReads } from "./transactions.ts";
import { checkWatch } from "./watches.ts";
import { Ledger } from "./writes.ts";

/** Holds what the clients saw against the server's own log. */
export function check(history: History): Anomaly[] {
  const anomalies: Anomaly[] = [];
  const report: Report = (rule, summary, evidence) => anomalies.push({ rule, summary, evidence });
  const { operations } = history;
  const recreations = recreationsIn(history);
  const timeline = new Timeline(history.changes, recreations);
  const tenures = new Tenures(timeline);

  const ledger = new Ledger(operations, timeline, tenures, report), { applied } = ledger;
  const reachedBy = checkOrder(stepsOf(history, timeline, tenures, applied, report), timeline, history, report);
  ledger.account(recreations);
  ledger.account(timeline.changesIn({ group: "lock" }));
  ledger.account(checkBulkDeletions(history, timeline, tenures, reachedBy, report));
  ledger.account(checkExpiries(ledger.authors, timeline, reachedBy, report));
  ledger.checkRemainder(reachedBy);
  ledger.checkFences(reachedBy);
  checkAppends(applied, history.traits, report);
  for (const operation of operations) {
    if (operation.pages) checkPages(operation, timeline, report);
    if (operation.runs) checkReads(operation, applied.get(operation)?.revision, timeline, report);
  }
  for (const watch of history.watches) checkWatch(watch, timeline, report);
  checkErrors(history, report);
  checkOutages(history, report);
  return anomalies;
}
