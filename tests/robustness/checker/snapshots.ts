import type { Operation, Seen, View } from "../history.ts";
import type { Report } from "./anomaly.ts";
import { sameValue, type Timeline } from "./timeline.ts";

/** All of a query's pages must make up the true state at one revision. */
export function checkPages(operation: Operation, timeline: Timeline, report: Report): void {
  const { pages = [], ...query } = operation;
  if (pages.length === 0) return;
  const { view = {}, limit = Infinity, error } = query;
  const [{ revision }] = pages;
  const fail = (summary: string, evidence: object) => report("snapshot", summary, { query, revision, ...evidence });

  const stray = pages.find((page) => page.revision !== revision);
  if (stray) return fail("A later page comes from another revision", { other: stray.revision });
  const difference = differenceFrom(timeline, view, revision, pages.flatMap(({ items }) => items), !error);
  if (difference) return fail("The pages are not the state at their revision", difference);

  let left = timeline.snapshot(view, revision).length;
  for (const { items, remaining } of pages) {
    left -= items.length;
    if (items.length > limit) return fail("A page is over its limit", { items: items.length });
    if ((remaining ?? left) !== left) return fail("A page miscounts what remains", { remaining, truth: left });
  }
}

/** The first item that is wrong, repeated or, if the listing is `complete`, missing. */
export function differenceFrom(timeline: Timeline, view: View, revision: number, items: Seen[], complete: boolean) {
  const expected = new Map(timeline.snapshot(view, revision).map((state) => [state.key, state]));
  for (const listed of items) {
    const truth = expected.get(listed.key);
    if (truth?.revision !== listed.revision || !sameValue(truth.value, listed.value)) {
      return { listed, truth: timeline.at(listed.key, revision) };
    }
    expected.delete(listed.key);
  }
  const [missing] = expected.values();
  return complete && missing ? { missing } : undefined;
}
