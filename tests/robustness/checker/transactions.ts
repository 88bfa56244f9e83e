import { type Change, isUnknown, type Observation, type Operation } from "../history.ts";
import type { Report } from "./anomaly.ts";
import { countUpTo, sameValue, type Timeline } from "./timeline.ts";

/**
 * Finds a transaction's changes in the log, and checks that they are all its writes in one revision, or none. Its first
 * write is a save, so even one of unknown outcome shows by that tag whether it committed.
 */
export function changesOf(transaction: Operation, timeline: Timeline, report: Report): Change[] {
  const { writes = [], error } = transaction;
  const saved = writes.flatMap(({ value }) => value ? timeline.tagged(value.tag!) : []);
  const evidence = { transaction: { ...transaction, runs: undefined }, changes: saved };
  if (error && saved.length === 0) return [];
  const revision = transaction.revision ?? saved[0].revision;
  const deleted = writes.flatMap(({ key, value }) => {
    const change = timeline.exactly(key, revision);
    return !value && change && !change.value ? [change] : [];
  });

  const isWhole = writes.every(({ key, value }) => sameValue(timeline.at(key, revision).value, value));
  if (error && !isUnknown(transaction)) report("never-applied", "A refused transaction was applied", evidence);
  else if (saved.length === 0) report("exactly-once", "An acknowledged transaction is not in the log", evidence);
  else if (new Set(saved.map(({ key }) => key)).size < saved.length) {
    report(error ? "at-most-once" : "exactly-once", "A transaction was applied twice", evidence);
  } else if (!isWhole || saved.some((change) => change.revision !== revision)) {
    report("atomic", `A transaction's writes are not all in revision ${revision}`, evidence);
  }
  return [...saved, ...deleted];
}

/**
 * Every run, even one that lost, must have read one snapshot at or above the floor. What the last run read must be true
 * at the revision that the call gave or, if it wrote, just before the revision of its writes.
 */
export function checkReads(operation: Operation, wrote: number | undefined, timeline: Timeline, report: Report): void {
  const { runs = [], ...transaction } = operation;
  const at = wrote === undefined ? (transaction.writes?.length ? undefined : transaction.revision) : wrote - 1;
  const stale = at === undefined ? undefined : runs.at(-1)?.find((read) => !isTrueAt(read, at, timeline));
  if (stale) {
    const evidence = { transaction, read: stale, truth: timeline.snapshot(stale.view, at!) };
    if (wrote) report("serializable", `A transaction committed at ${wrote}, though what it read had changed`, evidence);
    else report("snapshot", `A transaction did not read the state of revision ${at}`, evidence);
  }
  for (const run of at === undefined ? runs : runs.slice(0, -1)) {
    if (hasSnapshot(run, transaction.floor ?? 0, timeline)) continue;
    report("snapshot", "No one revision explains what a run of a transaction read", { transaction, run });
  }
}

function hasSnapshot(run: Observation[], floor: number, timeline: Timeline): boolean {
  const { changes } = timeline;
  const from = Math.max(floor, ...run.flatMap(({ items = [] }) => items.map(({ revision }) => revision)));
  const explains = (revision: number) => run.every((read) => isTrueAt(read, revision, timeline));
  if (explains(from)) return true;
  for (let i = countUpTo(changes, from); i < changes.length; i++) if (explains(changes[i].revision)) return true;
  return false;
}

function isTrueAt({ view, limit, count, items }: Observation, revision: number, timeline: Timeline): boolean {
  const truth = timeline.snapshot(view, revision);
  if (!items) return count === truth.length;
  const page = truth.sort((a, b) => a.key < b.key ? -1 : 1).slice(0, limit);
  return items.length === page.length &&
    page.every(({ key, revision, value }) =>
      items.some((item) => item.key === key && item.revision === revision && sameValue(item.value, value))
    );
}
