// The deletions that no single delete makes: those of `deleteAll` and cascades, and expiries.
import { type Change, type History, isBulk, isUnknown, type Operation, TICKS_PER_MS, type Traits } from "../history.ts";
import type { Report } from "./anomaly.ts";
import type { Tenures } from "./locks.ts";
import type { ReachedBy } from "./order.ts";
import { isInView, sameValue, type Timeline } from "./timeline.ts";

/** A bulk deletion can take several steps, so these can stop it part of the way. */
const INTERRUPTIONS = ["fenced", "conflict"];

/**
 * Each `deleteAll` and cascade must have removed as many entries of its view as it says, and left none that was there
 * all along. Calls on one group do not overlap, so its deletions are those from its start to its revision. Returns all
 * that they explain.
 */
export function checkBulkDeletions(
  { operations, traits }: History,
  timeline: Timeline,
  tenures: Tenures,
  reachedBy: ReachedBy,
  report: Report,
): Change[] {
  const calls = operations.filter(isBulk).sort((a, b) => a.call - b.call);
  const explained: Change[] = [];
  /** Deletions that an earlier call may have made: one that was interrupted or, however late, one of unknown outcome. */
  const doubtful = new Set<Change>();
  for (const [index, call] of calls.entries()) {
    const { op, view = {}, error, count, fence } = call;
    if (error && !isUnknown(call) && !INTERRUPTIONS.includes(error)) continue;
    const start = reachedBy(call.call);
    const next = () => calls.slice(index + 1).find((one) => !one.error && one.view!.group === view.group);
    const end = isUnknown(call) ? Infinity : call.revision ?? next()?.revision ?? Infinity;
    const deletions = timeline.changesIn(view).filter((change) =>
      !change.value && start < change.revision && change.revision <= end && isInView(view, timeline.before(change)) &&
      tenures.allow(fence, change.revision, start)
    );
    explained.push(...deletions);
    if (error) {
      for (const change of deletions) doubtful.add(change);
      continue;
    }
    const own = deletions.filter((change) => !doubtful.has(change));
    const fail = (summary: string, evidence: object) =>
      report(op === "cascade" ? op : "delete-all", summary, { call, ...evidence });
    if (count! > deletions.length || count! < own.length) {
      fail(`It reported ${count} deletions, and the log has ${deletions.length}`, { deletions });
    }
    const left = timeline.snapshot(view, call.entry?.revision ?? end).find(({ revision }) => revision <= start);
    if (left) fail("It left an entry that was there all along", { left });
    else if (op === "cascade") checkCascade(call, own, timeline, traits, fail);
  }
  return explained;
}

/** Whatever was beneath the root as that went must go too, and nothing may go before it unless the backend must. */
function checkCascade(
  { entry, view, revision: end }: Operation,
  deletions: Change[],
  timeline: Timeline,
  { writesOneKey }: Traits,
  fail: (summary: string, evidence: object) => void,
): void {
  const { key, revision, value } = entry!, root = timeline.exactly(key, revision);
  if (!root || root.value || !sameValue(timeline.before(root).value, value)) {
    return fail("Its root did not go as it reported", { root });
  }
  const orphan = timeline.snapshot(view!, revision).find((change) => timeline.at(change.key, end!) === change);
  if (orphan) fail("It left an entry that was beneath its root as that went", { orphan });
  const early = deletions.find((change) => change.revision < revision);
  if (early && !writesOneKey) fail("It took several revisions", { early });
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
