import type { Change, Operation, Traits } from "../history.ts";
import type { Report } from "./anomaly.ts";

/**
 * An appended key must sort after all earlier ones, deleted or not. Where two keys cannot be written together, that
 * holds only of appends that had returned before it began.
 */
export function checkAppends(applied: ReadonlyMap<Operation, Change>, traits: Traits, report: Report): void {
  const appends = [...applied].filter(([{ op }]) => op === "append").sort(([, a], [, b]) => a.revision - b.revision);
  for (const [index, [append, change]] of appends.entries()) {
    const earlier = traits.writesOneKey
      ? appends.slice(0, index).filter(([other]) => !other.error && other.return < append.call)
      : appends.slice(Math.max(0, index - 1), index);
    const above = earlier.find(([, { key }]) => key >= change.key);
    if (above) report("append", "A key does not sort after an earlier one", { earlier: above[1], append, change });
  }
}
