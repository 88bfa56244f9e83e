import { type Change, type History, isUnknown, type Operation, type WatchRecord } from "../history.ts";
import type { Report } from "./anomaly.ts";
import type { Tenure, Tenures } from "./locks.ts";
import { isInView, type Timeline } from "./timeline.ts";

/** Something that took effect at one revision, at some moment between two ticks. */
export interface Step {
  client: string;
  call: number;
  return: number;
  linearizable?: boolean;
  floor?: number;
  minRevision?: number;
  key?: string;
  /** The revision of the change that it made. */
  wrote?: number;
  /** The first revision from `from` to `to` that explains its result. */
  place(from: number, to: number): number | undefined;
  source: unknown;
}

/** Says of each call and watch event which revisions would explain it. */
export function stepsOf(
  history: History,
  timeline: Timeline,
  tenures: Tenures,
  applied: Map<Operation, Change>,
  report: Report,
): Step[] {
  const steps = history.watches.flatMap(stepsOfWatch);
  for (const operation of history.operations) {
    const wrote = applied.get(operation)?.revision;
    const place = wrote === undefined ? placeOf(operation, timeline, tenures, report) : writtenAt(wrote);
    if (!place) continue;
    const { client, call, floor, minRevision, key } = operation;
    const linearizable = operation.consistency !== "serializable" || wrote !== undefined;
    // A write of unknown outcome may take effect at any later time.
    const end = isUnknown(operation) ? Infinity : operation.return;
    steps.push({ client, call, return: end, linearizable, floor, minRevision, key, wrote, place, source: operation });
  }
  return steps;
}

function placeOf(
  operation: Operation,
  timeline: Timeline,
  tenures: Tenures,
  report: Report,
): Step["place"] | undefined {
  const { op, key, error, entry, expect, pages, count, revision, acquired, view = { key } } = operation;
  const where = (test: (state: Change) => boolean): Step["place"] => (from, to) =>
    timeline.firstWhere({ key }, from, to, (at) => test(timeline.at(key!, at)));

  if (pages?.length) return readAt(pages[0].revision);
  if (revision !== undefined) return readAt(revision);
  if (count !== undefined) {
    return (from, to) => timeline.firstWhere(view, from, to, (at) => timeline.snapshot(view, at).length === count);
  }
  if (acquired) return heldAt(tenures.of(acquired.token));
  if (error === "not_found") return where((state) => !isInView(view, state));
  if (error === "already_exists") return where(({ value }) => value !== undefined);
  if (error === "conflict" && expect) return where(({ revision }) => revision !== expect.revision);
  if (op !== "get" || !entry) return undefined;
  if (entry.key === key && timeline.holds(entry) && isInView(view, entry)) {
    return (from, to) => {
      const revision = Math.max(from, entry.revision);
      return revision <= to && timeline.at(key, revision).revision === entry.revision ? revision : undefined;
    };
  }
  const truth = timeline.at(key!, entry.revision);
  report("real-value", "A read gave an entry that was never in its view", { read: operation, truth });
}

function stepsOfWatch({ client, call, consistency, after, events }: WatchRecord): Step[] {
  // An event may lag, but whatever its client reads next must not be older.
  const steps = events.map((event): Step => {
    const place = (_: number, to: number) => event.revision <= to ? event.revision : undefined;
    return { client: event.client, call: event.at - 0.5, return: event.at, place, source: event };
  });
  const listed = after === undefined && events.find(({ type }) => type === "bookmark");
  if (listed && listed.client === client) {
    const source = { op: "watch", client, call, consistency, listed };
    const linearizable = consistency === "linearizable";
    steps.push({ client, call, return: listed.at, linearizable, place: readAt(listed.revision), source });
  }
  return steps;
}

function readAt(revision: number): Step["place"] {
  return (from, to) => from <= revision && revision <= to ? revision : undefined;
}

function heldAt(tenure: Tenure): Step["place"] {
  return (from, to) => {
    const revision = Math.max(from, tenure.from);
    return revision <= to && revision < tenure.until ? revision : undefined;
  };
}

function writtenAt(revision: number): Step["place"] {
  return (from) => from < revision ? revision : undefined;
}
