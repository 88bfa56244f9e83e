import { ranOutOfTime } from "../../../ordering/guard.ts";
import { nextTurn } from "../../../ordering/next_turn.ts";
import { quote } from "../../../ordering/quote.ts";
import type { Revision } from "../../../ordering/revision.ts";
import type { RangeReply, RangeRequest, StoredRecord } from "../../backend.ts";
import { CompactedError, ResponseError, TooLargeError } from "../../errors.ts";
import { sizeOfRecords } from "../../record.ts";
import type { Selection } from "../../resource/selection.ts";
import { compareKeys } from "../../resource/text.ts";
import type { HeldPages } from "../session/page_budget.ts";
import type { Call, Session } from "../session/session.ts";
import { outlastOutage } from "./outage.ts";

/** The first page is small, since nothing is known of the values' size yet, and each may be a mebibyte. */
const FIRST_PAGE = 128;
const LARGEST_FIRST_PAGE = 1024;
/** Each page has a cost of its own, on etcd one that grows with the range, so pages are as large as memory allows. */
const PAGE_BYTES = 8 * 1024 * 1024;
const LARGEST_PAGE = 16_384;
/** On a slow link, pages shrink until each takes this share of its time limit. */
const SHARE_OF_TIME = 0.2;
const SMALLEST_PAGE_BYTES = 128 * 1024;
/** After a page that was too slow, the next tries may still wait behind the rest of its bytes. */
const MOST_SLOW_TRIES = 3;
/** How many times larger a page may be than the last, since a few small values say little about the rest. */
const MOST_GROWTH = 32;
/** A backend's own position, after the number of the part that it lies in. No key starts like this. */
const POSITION_IN_PART = /^#([0-9]):(.*)$/s;

/** What to list, over any number of pages. */
export interface Listing extends Omit<RangeRequest, "limit"> {
  /** How many records the reader expects to need. Without it, it needs all, and each next page is fetched ahead. */
  readonly wanted?: number;
  /**
   * Makes it a watch's initial state. Its requests take turns with other watches', its pages count against their budget,
   * and once the first page has come, an outage is waited out.
   */
  readonly heldPages?: HeldPages;
}

export interface RecordPage {
  /** Only selected keys. */
  readonly records: readonly StoredRecord[];
  /** The snapshot, the same on every page. */
  readonly revision: Revision;
  readonly count?: number;
  readonly hint?: string;
}

/** Reads a selection from one snapshot. There is always a first page, even if it is empty. */
export function pages(session: Session, call: Call, listing: Listing): AsyncGenerator<RecordPage> {
  const { parts } = listing.selection;
  return parts ? pagesOfParts(session, call, listing, parts) : pagesOfRange(session, call, listing, false);
}

/** Reads each part in turn, at the revision of the first. */
async function* pagesOfParts(
  session: Session,
  call: Call,
  listing: Listing,
  parts: readonly Selection[],
): AsyncGenerator<RecordPage> {
  const [first, position] = resumePoint(parts, listing.after), history = session.history;
  let { at } = listing;
  for (let part = first; part < parts.length; part++) {
    const one = { ...listing, selection: parts[part], at, after: part === first ? position : undefined };
    for await (const { records, revision, hint } of pagesOfRange(session, call, one, part > first)) {
      history.throwIfAborted();
      at = revision;
      yield { records: records.map((record) => withPartInPosition(record, part)), revision, hint };
    }
  }
}

/** The part that a position lies in, and the position as that part's listing knows it. */
function resumePoint(parts: readonly Selection[], after: string | undefined): [part: number, after?: string] {
  if (after === undefined) return [0];
  const [, part, position] = POSITION_IN_PART.exec(after) ?? [];
  if (part !== undefined) return [Math.min(Number(part), parts.length - 1), position];
  return [Math.max(0, parts.findLastIndex(({ start }) => compareKeys(start, after) <= 0)), after];
}

function withPartInPosition(record: StoredRecord, part: number): StoredRecord {
  const { key, value, revision, etag, expires, position } = record;
  return position === undefined ? record : { key, value, revision, etag, expires, position: `#${part}:${position}` };
}

/** `isUnderWay` says that an earlier part has given the listing its first page. */
async function* pagesOfRange(
  session: Session,
  call: Call,
  listing: Listing,
  isUnderWay: boolean,
): AsyncGenerator<RecordPage> {
  const { wanted, heldPages, ...first } = listing;
  const { selection } = listing;
  let request: RangeRequest = { ...first, limit: Math.min(wanted ?? FIRST_PAGE, LARGEST_FIRST_PAGE) };
  const history = session.history;
  let pageBytes = PAGE_BYTES;
  const send = async (request: RangeRequest) => {
    const { reply, tookMs } = await fetchPage(session, call, request);
    const bytesInTime = sizeOfRecords(reply.records) / tookMs * session.settings.timeoutMs * SHARE_OF_TIME;
    pageBytes = bytesInTime < PAGE_BYTES ? Math.max(bytesInTime, SMALLEST_PAGE_BYTES) : PAGE_BYTES;
    return reply;
  };
  const fetch = (request: RangeRequest, isFirst = false) => {
    if (!heldPages) return send(request);
    const step = () => heldPages.fetch(request, send);
    return isFirst ? session.watchGate.run(call.signal, step) : outlastOutage(session, call, selection, step);
  };
  let pending = fetch(request, !isUnderWay);

  while (true) {
    const reply = await pending;
    history.throwIfAborted(); // After a reset of the floor, the same revision may be another snapshot.
    const { next, count, hint } = reply;
    const revision = request.at ?? reply.revision;
    if (next !== undefined) {
      if (next === request.after) throw new ResponseError(`The listing makes no progress past ${quote(next)}`);
      const limit = Math.min(
        sizeAfter(reply, request.limit, pageBytes),
        request.limit * (wanted === undefined ? MOST_GROWTH : 4),
      );
      const withCount = request.withCount && count === undefined;
      request = { ...first, at: revision, after: next, limit, withCount, hint };
      if (wanted === undefined) {
        pending = fetch(request);
        pending.catch(() => {}); // The reader may leave before it is needed.
        await nextTurn(); // Lets the request out, before decoding takes the thread.
      }
    }
    yield { records: reply.records.filter((record) => selection.matches(record.key)), revision, count, hint };
    if (next === undefined) return;
    if (wanted !== undefined) pending = fetch(request);
  }
}

/** Starts a listing again if a compaction overtakes it, unless the caller chose the snapshot. */
export async function restartOnCompaction<R>(at: Revision | undefined, list: () => Promise<R>): Promise<R> {
  for (let triesLeft = 3;; triesLeft--) {
    try {
      return await list();
    } catch (error) {
      if (!(error instanceof CompactedError) || at !== undefined || triesLeft === 0) throw error;
    }
  }
}

/** Asks for fewer records if the reply is too large, or too slow for a call that has time for another request. */
async function fetchPage(
  session: Session,
  call: Call,
  request: RangeRequest,
  slowTries = 0,
): Promise<{ reply: RangeReply; tookMs: number }> {
  const began = performance.now();
  try {
    const reply = await session.range(call, request);
    return { reply, tookMs: performance.now() - began };
  } catch (error) {
    session.noteFailure(call, error);
    if (call.deadline === undefined && ranOutOfTime(error) && slowTries < MOST_SLOW_TRIES) {
      return await fetchPage(session, call, { ...request, limit: Math.ceil(request.limit / 128) }, slowTries + 1);
    }
    if (!(error instanceof TooLargeError) || request.limit === 1) throw error;
    return await fetchPage(session, call, { ...request, limit: Math.ceil(request.limit / 16) });
  }
}

function sizeAfter(reply: RangeReply, limit: number, pageBytes: number): number {
  if (reply.records.length === 0) return limit;
  return Math.min(Math.ceil(pageBytes * reply.records.length / sizeOfRecords(reply.records)), LARGEST_PAGE);
}
