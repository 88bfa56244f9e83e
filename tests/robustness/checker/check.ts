import type { History } from "../history.ts";
import type { Anomaly, Report } from "./anomaly.ts";
import { checkErrors } from "./errors.ts";
import { checkOrder } from "./order.ts";
import { checkPages } from "./snapshots.ts";
import { stepsOf } from "./steps.ts";
import { Timeline } from "./timeline.ts";
import { checkWatch } from "./watches.ts";
import { Ledger } from "./writes.ts";

/** Holds what the clients saw against the server's own log. */
export function check(history: History): Anomaly[] {
  const anomalies: Anomaly[] = [];
  const report: Report = (rule, summary, evidence) => anomalies.push({ rule, summary, evidence });
  const timeline = new Timeline(history.changes);

  const ledger = new Ledger(history.operations, timeline, report);
  const reachedBy = checkOrder(stepsOf(history, timeline, ledger.applied, report), timeline, history.end, report);
  ledger.checkRemainder(({ call }) => reachedBy(call));
  for (const operation of history.operations) if (operation.pages) checkPages(operation, timeline, report);
  for (const watch of history.watches) checkWatch(watch, timeline, report);
  checkErrors(history, report);
  return anomalies;
}
