/** What the jobs that delete many keys share. */
import type { Attempt } from "../../../../ordering/attempt.ts";
import { addToRevision, type Revision } from "../../../../ordering/revision.ts";
import type { KeyRange } from "../../../resource/selection.ts";
import { compareKeys } from "../../../resource/text.ts";
import type { ReadRanges } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import type { Bounds } from "../keys.ts";
import { TXN } from "../wire/methods.ts";
import type { Result } from "../wire/responses.ts";

/** Ranges that hold all the given ones: one for resources, one for scopes, and so on. A role may lack what is between. */
export function spansOf(ranges: readonly KeyRange[]): KeyRange[] {
  const spans = new Map<string, KeyRange>();
  for (const { start, end } of ranges) {
    const span = spans.get(start[0]) ?? { start, end };
    spans.set(start[0], {
      start: compareKeys(start, span.start) < 0 ? start : span.start,
      end: compareKeys(end, span.end) > 0 ? end : span.end,
    });
  }
  return [...spans.values()];
}

/** Many releases check no permissions in nested transactions. They do in a branch that never runs. */
export function checkMayDelete(member: Member, spans: readonly Bounds[], attempt: Attempt): Promise<unknown> {
  const request = { success: [], failure: spans.map((span) => ({ request_delete_range: span })) };
  return member.call(TXN, request, { needsLeader: true, attempt });
}

export function deletedIn(results: readonly Result[]): number {
  return results.reduce(
    (count, { response_txn, response_delete_range }) =>
      count + (response_txn ? deletedIn(response_txn.responses) : Number(response_delete_range?.deleted ?? 0)),
    0,
  );
}

/** How many keys some disjoint ranges lost in a revision in which nothing else happened. */
export async function countDeletedAt(revision: Revision, ranges: readonly Bounds[], read: ReadRanges): Promise<number> {
  const countsAt = (revision: Revision) => ranges.map((range) => ({ ...range, revision, count_only: true }));
  const counts = await read(...countsAt(addToRevision(revision, -1)), ...countsAt(revision));
  return counts.reduce((lost, { count }, i) => lost + (i < ranges.length ? 1 : -1) * Number(count), 0);
}
