// The deletions that no single delete makes: those of `deleteAll`, and expiries.
import { type Change, isUnknown, type Operation, TICKS_PER_MS } from "../history.ts";
import type { Report } from "./anomaly.ts";
import type { Tenures } from "./locks.ts";
import type { ReachedBy } from "./order.ts";
import { isInView, type Timeline } from "./timeline.ts";

/** A `deleteAll` takes several steps, so these can stop it part of the way. */
const INTERRUPTIONS = ["fenced", "conflict"];

/**
 * Each `deleteAll` must have removed as many matching entries as it says, and left none that matched all along. Calls
 * on one group do not overlap, so its deletions are those from its start to its revision. Returns all that they explain.
 */
export function checkDeleteAlls(
  operations: readonly Operation[],
  timeline: Timeline,
  tenures: Tenures,
  reachedBy: ReachedBy,
  report: Report,
): Change[] {
  const calls = operations.filter(({ op }) => op === "deleteAll").sort((a, b) => a.call - b.call);
  const explained: Change[] = [];
  /** Deletions that an earlier call of unknown outcome may have made, however late. */
  const doubtful = new Set<Change>();
  for (const [index, call] of calls.entries()) {
    const { view = {}, error, count, fence } = call;
    if (error && !isUnknown(call) && !INTERRUPTIONS.includes(error)) continue;
    const start = reachedBy(call.call);
    const next = error && calls.slice(index + 1).find((one) => !one.error && one.view!.group === view.group);
    const end = isUnknown(call) ? Infinity : call.revision ?? (next ? next.revision! : Infinity);
    const deletions = timeline.changesIn(view).filter((change) =>
      !change.value && start < change.revision && change.revision <= end && isInView(view, timeline.before(change)) &&
      tenures.allow(fence, change.revision, start)
    );
    explained.push(...deletions);
    if (error) {
      for (const change of deletions) doubtful.add(change);
      continue;
    }
    if (count! > deletions.length || count! < deletions.filter((change) => !doubtful.has(change)).length) {
      report("delete-all", `It reported ${count} deletions, and the log has ${deletions.length}`, { call, deletions });
    }
    const left = timeline.snapshot(view, end).find(({ revision }) => revision <= start);
    if (left) report("delete-all", "It left an entry that matched all along", { call, left });
  }
  return explained;
}

/**
 * An entry with a TTL must last that long from the start of the save that set it, and be gone when the round ends.
 * Returns the deletions of such entries.
 */
export function checkExpiries(
  authors: ReadonlyMap<Change, Operation>,
  timeline: Timeline,
  reachedBy: ReachedBy,
  report: Report,
): Change[] {
  const expiries: Change[] = [];
  for (const change of timeline.changesIn({ group: "expiring" })) {
    if (change.value?.ttl && timeline.at(change.key, Infinity) === change) {
      report("expiry", "An entry never expired", { change });
    }
    let set = timeline.before(change);
    if (change.value || !set.value?.ttl) continue;
    expiries.push(change);
    // An update keeps the TTL that it finds.
    while (set.value?.parent) set = timeline.before(set);
    const save = authors.get(set);
    if (save && reachedBy(save.call + save.value!.ttl! * 1000 * TICKS_PER_MS) >= change.revision) {
      report("expiry", "An entry expired early", { save, change });
    }
  }
  return expiries;
}
