import type { History } from "../history.ts";
import type { Report, Rule } from "./anomaly.ts";
import type { Step } from "./steps.ts";
import type { Timeline } from "./timeline.ts";

/** A revision that had certainly been reached, and the step that shows it. */
interface Mark {
  revision: number;
  step?: Step;
}

/** Tells which revision had certainly been reached by a tick. */
export type ReachedBy = (tick: number) => number;

const START: Mark = { revision: 0 };

/**
 * Checks linearizability and each client's order in one sweep over the clock. The log fixes the order of the writes,
 * so nothing is left to search: each step goes at the earliest revision that explains it and is no older than the steps
 * that returned before it began. An earlier place never makes a later step harder to place.
 */
export function checkOrder(steps: Step[], timeline: Timeline, { end, traits }: History, report: Report): ReachedBy {
  const byCall = steps.toSorted((a, b) => a.call - b.call);
  const byReturn = steps.filter((step) => step.return < Infinity).sort((a, b) => a.return - b.return);
  const ceilings = ceilingsOf(byCall, byReturn, end);
  const places = new Map<Step, { own: number; shared: number }>();
  const seenBy = new Map<string, Mark>();
  const rises: Mark[] = [START];

  let returned = 0;
  const advanceTo = (tick: number) => {
    for (; returned < byReturn.length && byReturn[returned].return < tick; returned++) {
      const step = byReturn[returned], place = places.get(step);
      if (!place) continue;
      if (place.shared > rises.at(-1)!.revision) rises.push({ revision: place.shared, step });
      if (place.own > (seenBy.get(step.client) ?? START).revision) {
        seenBy.set(step.client, { revision: place.own, step });
      }
    }
  };

  for (const step of byCall) {
    advanceTo(step.call);
    const ceiling = ceilings.get(step) ?? { revision: end };
    let reached = 0;
    const respects = (rule: Rule, summary: string, bound: Mark) => {
      const from = step.wrote === undefined ? Math.max(bound.revision, reached) : bound.revision;
      const place = step.place(from, ceiling.revision);
      if (place !== undefined) return (reached = place, true);
      const truth = step.key === undefined ? undefined : timeline.at(step.key, from);
      report(rule, `${summary} (revision ${from})`, { earlier: bound.step?.source, call: step.source, truth });
      return false;
    };

    if (step.place(0, ceiling.revision) === undefined) {
      const evidence = { call: step.source, later: ceiling.step?.source };
      report("real-value", `No revision up to ${ceiling.revision} explains a result`, evidence);
      continue;
    }
    const isInOrder =
      respects("monotonic", "A client went back behind its own view", seenBy.get(step.client) ?? START) &&
      respects("monotonic", "A client went back behind its store.revision", { revision: step.floor ?? 0 }) &&
      respects("min-revision", "A read is older than its minRevision", { revision: step.minRevision ?? 0 });
    if (!isInOrder) continue;
    const own = reached;
    if (step.linearizable && !respects("linearizable", "A call missed what came before it", rises.at(-1)!)) continue;
    places.set(step, { own, shared: step.linearizable || !traits.replicasLead ? reached : 0 });
  }
  advanceTo(Infinity);
  return (tick) => rises.findLast(({ step }) => !step || step.return < tick)!.revision;
}

/** A step cannot have seen a write that began after it returned. */
function ceilingsOf(byCall: Step[], byReturn: Step[], end: number): Map<Step, Mark> {
  const ceilings = new Map<Step, Mark>();
  let ceiling: Mark = { revision: end };
  let later = byCall.length - 1;
  for (const step of byReturn.toReversed()) {
    for (; later >= 0 && byCall[later].call > step.return; later--) {
      const { wrote = Infinity } = byCall[later];
      if (wrote <= ceiling.revision) ceiling = { revision: wrote - 1, step: byCall[later] };
    }
    ceilings.set(step, ceiling);
  }
  return ceilings;
}
