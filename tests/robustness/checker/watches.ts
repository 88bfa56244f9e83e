import type { Delivery, Seen, View, WatchRecord } from "../history.ts";
import type { Report } from "./anomaly.ts";
import { differenceFrom } from "./snapshots.ts";
import { countUpTo, isInView, sameValue, type Timeline } from "./timeline.ts";

/** A watch must deliver the true state, if it asked for it, and then exactly the log's changes to its view. */
export function checkWatch(record: WatchRecord, timeline: Timeline, report: Report): void {
  const { events, ...watch } = record;
  const { view, after, stalledBefore } = watch;
  const fail = (summary: string, evidence: object) => report("watch", summary, { watch, ...evidence });
  if (stalledBefore) fail("A watch stalled although every fault had ended", { last: events.at(-1) });

  let start = 0, position = after;
  if (position === undefined) {
    start = events.findIndex(({ type }) => type === "bookmark");
    const listed = start < 0 ? events : events.slice(0, start);
    const odd = listed.find((event) => event.type !== "added" || !timeline.holds(event as Seen));
    if (odd) return fail("The initial state holds something that was never there", { event: odd });
    if (start < 0) return;
    position = events[start].revision;
    const difference = differenceFrom(timeline, view, position, listed as Seen[], true);
    if (difference) return fail(`The initial state is not that of revision ${position}`, difference);
  }

  const due = deliveriesAfter(position, view, timeline);
  let expected = due.next().value;
  for (let i = start; i < events.length; i++) {
    const event = events[i], evidence = { previous: events[i - 1], event, expected };
    if (event.revision < position) return fail("A watch went backwards", evidence);
    position = event.revision;
    if (event.type === "bookmark") {
      if (expected && expected.revision <= position) return fail("A bookmark passed over an event", evidence);
    } else if (expected && sameDelivery(event, expected)) expected = due.next().value;
    else if (expected && expected.revision < position) return fail("A watch skipped an event", evidence);
    else return fail("A watch delivered an event that was not due", evidence);
  }
}

function* deliveriesAfter(after: number, view: View, timeline: Timeline): Generator<Delivery, undefined> {
  const changes = timeline.changesIn(view);
  for (let i = countUpTo(changes, after); i < changes.length; i++) {
    const change = changes[i], previous = timeline.before(change);
    const was = isInView(view, previous);
    if (isInView(view, change)) yield { ...change, type: was ? "modified" : "added" };
    else if (was) yield { ...change, type: "deleted", value: previous.value };
  }
}

function sameDelivery(a: Delivery, b: Delivery): boolean {
  return a.type === b.type && a.key === b.key && a.revision === b.revision && sameValue(a.value, b.value);
}
