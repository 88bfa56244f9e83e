/**
 * Reads of many entries: `query`, `scan` and `count`, their paging and tokens, and `status`.
 *
 * @module
 */
import { throwIfAborted } from "../../../ordering/abort.ts";
import { parseRevision, type Revision } from "../../../ordering/revision.ts";
import { closedError } from "../../../ordering/waits.ts";
import type { StoredRecord } from "../../backend.ts";
import { InvalidError } from "../../errors.ts";
import type { QueryOptions, ScanOptions } from "../api/call_options.ts";
import { checkPositiveInteger } from "../api/checks.ts";
import type { Entry, Page } from "../api/entry.ts";
import type { Filtered } from "../layout/layout.ts";
import type { CollectionContext } from "../session/context.ts";
import type { Call, Session } from "../session/session.ts";
import { ContinueTokens } from "./continue_token.ts";
import { type Listing, pages, restartOnCompaction } from "./pages.ts";
import { View } from "./view.ts";

/** With filters, few records may pass, and tiny pages would be slow to find them. */
const SMALLEST_FILTERED_PAGE = 128;

/** Reads one page of a query, or all of it when there is no limit. */
export async function query<T>(session: Session, call: Call, view: View<T>, options: QueryOptions): Promise<Page<T>> {
  const limit = options.limit === undefined ? Infinity : checkPositiveInteger("limit", options.limit);
  const tokens = new ContinueTokens(view.signature);
  const position = options.continue === undefined ? undefined : tokens.read(options.continue);
  const at = snapshotOf(options) ?? position?.revision;
  if (position && at !== position.revision) {
    throw new InvalidError(`The continue token is for revision ${position.revision}`);
  }

  const { selection, test } = view;
  const paged = limit !== Infinity;
  const tellsRemaining = paged && selection.exact && !test && !view.onCorrupt;
  // A count costs as much as all that it counts, so the first page makes it, and the tokens carry it on.
  const carried = tellsRemaining ? position?.remaining : undefined;
  const listing: Listing = {
    selection,
    at,
    after: position?.after,
    hint: position?.hint,
    // One more than the limit tells whether there is a next page, so that the last page is never an empty one.
    wanted: paged ? Math.max(limit + 1, test ? SMALLEST_FILTERED_PAGE : 0) : undefined,
    withCount: tellsRemaining && carried === undefined,
  };

  return await restartOnCompaction(at, async () => {
    const items: Entry<T>[] = [];
    let revision!: Revision;
    let total = carried;
    let last: StoredRecord | undefined;
    for await (const page of pages(session, call, listing)) {
      if (revision === undefined && listing.withCount) total = page.count;
      revision = page.revision;
      for (const record of page.records) {
        if (items.length === limit && view.mayMatch(record)) {
          const remaining = total !== undefined && total > limit ? total - limit : undefined;
          const token = tokens.write(last!, { revision, remaining, hint: page.hint });
          return { items, revision, continue: token, ...(remaining !== undefined && { remaining }) };
        }
        const entry = view.entryIfMatching(record);
        if (entry) items.push(entry);
        last = record;
      }
    }
    return { items, revision };
  });
}

/** Starts a scan. The arguments are read now, since the caller may change them, but their errors wait for `next`. */
export function scan<T, Q extends Filtered>(
  { session, layout }: CollectionContext<T, Q>,
  wanted: Q,
  options: ScanOptions,
) {
  try {
    return entries(session, session.begin("scan", options), View.of(layout, wanted, options), snapshotOf(options));
  } catch (error) {
    return failing(error);
  }
}

async function* failing(error: unknown): AsyncGenerator<never> {
  yield Promise.reject(error);
}

async function* entries<T>(session: Session, call: Call, view: View<T>, at: Revision | undefined) {
  for await (const { records } of pages(session, call, { selection: view.selection, at })) {
    for (const record of records) {
      if (session.closed) throw closedError();
      throwIfAborted(call.signal);
      const entry = view.entryIfMatching(record);
      if (entry) yield entry;
    }
  }
}

export async function count<T>(session: Session, call: Call, view: View<T>, options: ScanOptions): Promise<number> {
  const { selection } = view;
  const keysOnly = !view.test && !view.onCorrupt;
  const withCount = keysOnly && selection.exact;
  const at = snapshotOf(options);
  return await restartOnCompaction(at, async () => {
    let total = 0;
    const listing = { selection, at, keysOnly, withCount, wanted: withCount ? SMALLEST_FILTERED_PAGE : undefined };
    for await (const { records, count } of pages(session, call, listing)) {
      if (withCount && count !== undefined) return total + count;
      total += keysOnly ? records.length : records.filter((record) => view.entryIfMatching(record)).length;
    }
    return total;
  });
}

function snapshotOf({ at }: ScanOptions): Revision | undefined {
  if (at === undefined) return undefined;
  const revision = parseRevision(at);
  if (revision === "0") throw new InvalidError(`There is no revision 0 to read; leave "at" out for the latest`);
  return revision;
}
