import { type Buffer, isUtf8 } from "node:buffer";
import type { Attempt } from "../../../../ordering/attempt.ts";
import { FUTURE_REVISION, says } from "../../../../ordering/etcd.ts";
import { addToRevision, isOlder, type Revision } from "../../../../ordering/revision.ts";
import type { RangeReply, RangeRequest, StoredRecord } from "../../../backend.ts";
import { type Ranges, readRanges } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import { isReplyTooLarge, malformed, translate } from "../errors.ts";
import { isWritten, type Keys, LARGEST_REVISION } from "../keys.ts";
import type { RangeRequest as Range } from "../wire/requests.ts";
import type { RangeResponse } from "../wire/responses.ts";
import type { PointReads } from "./point_reads.ts";
import { SkipScanBudget } from "./skip_scan_budget.ts";
import type { WindowCache } from "./window_cache.ts";
import { firstDifference, justAfter, readPosition, type ResumePoint, windowEnd, writePosition } from "./windows.ts";

/** Keeps one page within one attempt's time. */
const MOST_SCOPES_PER_PAGE = 64;
/** A probe that made etcd count this many keys is not repeated in full. */
const WORTH_CACHING = 500;
/** Windows pay off when this many pages are left, and a page is large enough to show how the keys are spread. */
const PAGES_WORTH_WINDOWS = 4, SMALLEST_SAMPLE = 256;
const MOST_MISSES = 2;

/** Reads one page of a selection, in as many requests as that takes, all at one revision. */
export class PageReader {
  readonly #records: StoredRecord[] = [];
  readonly #budget = new SkipScanBudget();
  readonly #from: ResumePoint;
  readonly #end: Buffer;
  /** How far the member had got at the first request. */
  #revision: Revision | undefined;

  constructor(
    private readonly member: Member,
    private readonly keys: Keys,
    private readonly windowCache: WindowCache,
    private readonly pointReads: PointReads,
    private readonly request: RangeRequest,
    private readonly attempt: Attempt,
  ) {
    const { selection, after } = request;
    const start = keys.encode(selection.start);
    const resume = after === undefined ? { start } : readPosition(after) ?? { start: justAfter(keys.encode(after)) };
    this.#from = resume.start.compare(start) < 0 ? { start } : resume;
    this.#end = keys.encode(selection.end);
  }

  async read(): Promise<RangeReply> {
    const { selection, at, after } = this.request;
    try {
      if (selection.key !== undefined && after === undefined) return await this.#readKey(selection.key);
      const { next, count } = selection.stretchAround ? await this.#skipScan() : await this.#readRange(this.#from);
      return { revision: this.#revision!, records: this.#records, next: next && writePosition(next), count };
    } catch (error) {
      if (isReplyTooLarge(error)) throw translate((error as Error).cause);
      if (!says(error, FUTURE_REVISION) || at === undefined) throw error;
      // The refusal does not tell how far the member has got, and by now it may have caught up.
      const { revision } = await this.#send([{ key: this.keys.encode(selection.start), count_only: true }], undefined);
      return { revision: isOlder(revision, at) ? revision : addToRevision(at, -1), records: [] };
    }
  }

  /** A single key shares a request with gets, as a transaction's reads should. A role may also cover no range around it. */
  async #readKey(key: string): Promise<RangeReply> {
    const { attempt, keys, request: { selection, at } } = this;
    const { header, kv } = await this.pointReads.read(keys.prefixed(key), attempt, readable(at));
    this.member.noteRead(header, attempt);
    const records = kv ? [keys.record(kv, key)] : [];
    return { revision: header.revision, records, count: selection.exact ? records.length : undefined };
  }

  async #readRange({ start, depth, misses = 0 }: ResumePoint): Promise<{ next?: ResumePoint; count?: number }> {
    const { selection, withCount, limit } = this.request;
    const end = windowEnd(start, depth, this.#end);
    const isWhole = end === this.#end;
    const [page] = await this.#read(this.#recordsIn(start, end));
    const count = withCount && selection.exact && isWhole ? Number(page.count) : undefined;
    const { kvs } = page;

    const next = this.#keep(page);
    if (next) {
      const narrow = kvs.length >= SMALLEST_SAMPLE && (!isWhole || Number(page.count) > limit * PAGES_WORTH_WINDOWS);
      return { next: { ...next, depth: narrow ? firstDifference(kvs[0].key, next.start) : undefined }, count };
    }
    if (isWhole) return { count };
    const wider = misses < MOST_MISSES && depth! > 0 ? depth! - 1 : undefined;
    return { next: { start: end, depth: wider, misses: kvs.length === 0 ? misses + 1 : 0 } };
  }

  /** Each request fetches the stretch of one scope that can match, and probes for the first key of the next scope. */
  async #skipScan(): Promise<{ next?: ResumePoint; count?: undefined }> {
    const { selection, limit, after } = this.request;
    let { start } = this.#from;
    let key = after === undefined ? (await this.#probe(start)).key : start;
    let previous: Buffer | undefined;

    for (let scopes = 1; key; scopes++) {
      const { wanted, nextScope } = selection.stretchAround!(this.keys.decode(key));
      const stretch = this.#recordsIn(latest(start, this.keys.encode(wanted.start)), this.keys.encode(wanted.end));
      start = isUtf8(key) ? this.keys.encode(nextScope) : justAfter(key);
      // Names tend to differ where the last two did. At first, the guess is their last character.
      const depth = previous ? firstDifference(previous, key) : start.length - "x/|".length;
      previous = key;
      let next: ResumePoint | undefined;
      ({ key, next } = await this.#probe(start, depth, stretch));

      if (next) return { next };
      if (key && (this.#records.length === limit || scopes === MOST_SCOPES_PER_PAGE)) return { next: { start: key } };
      if (key && this.#budget.isSpent) {
        // Where scopes are small and many, stepping round them costs more than reading through.
        this.windowCache.forgetAll();
        return { next: (await this.#readRange({ start: key })).next };
      }
    }
    return {};
  }

  /** Finds the first key from `start`: in a window if possible, and in the same request as a stretch of records. */
  async #probe(start: Buffer, depth?: number, stretch?: Range): Promise<{ key?: Buffer; next?: ResumePoint }> {
    const end = this.windowCache.windowEnd(start, this.#end) ?? windowEnd(start, depth, this.#end);
    let [probe, page] = await this.#read(firstKeyIn(start, end), ...stretch ? [stretch] : []);
    this.#budget.add(probe, end === this.#end, page?.kvs.length ?? 0);
    const next = page && this.#keep(page);
    if (!next && probe.kvs.length === 0 && end !== this.#end) {
      [probe] = await this.#read(firstKeyIn(end, this.#end));
      this.#budget.add(probe, true, 0);
    }
    const key = probe.kvs[0]?.key;
    if (key && Number(probe.count) >= WORTH_CACHING) this.windowCache.remember(start, key);
    return { key, next };
  }

  #recordsIn(key: Buffer, range_end: Buffer): Range {
    const { limit, keysOnly } = this.request;
    return { key, range_end, limit: limit - this.#records.length, keys_only: keysOnly };
  }

  /** Adds a reply's records to the page, and tells where to go on if its range holds more. */
  #keep({ kvs, more }: RangeResponse): ResumePoint | undefined {
    for (const kv of kvs) this.#records.push(this.keys.record(kv));
    if (more && kvs.length === 0) throw malformed("a page is empty although more follow");
    return more ? { start: justAfter(kvs[kvs.length - 1].key) } : undefined;
  }

  async #read(...requests: Range[]): Promise<readonly RangeResponse[]> {
    const { revision, ranges } = await this.#send(requests, readable(this.request.at ?? this.#revision));
    this.#revision ??= revision;
    return ranges;
  }

  async #send(requests: Range[], revision: Revision | undefined) {
    const { attempt } = this;
    // Once the first request has fixed the snapshot, the quorum has nothing to add.
    const serializable = attempt.consistency === "serializable" || this.#revision !== undefined;
    const read = (serializable: boolean): Promise<Ranges> => {
      const pinned = requests.map((request) => ({ ...request, revision, serializable }));
      return readRanges(this.member, pinned, { needsLeader: !serializable, attempt });
    };
    const { header, ranges } = await read(serializable).catch((error) => {
      // Behind a proxy, this member is not the one that gave the revision, and it is behind. A quorum read waits for it.
      if (this.#revision === undefined || !says(error, FUTURE_REVISION)) throw error;
      return read(false);
    });
    this.member.noteRead(header, attempt);
    return { revision: header.revision, ranges };
  }
}

/** A revision that etcd cannot have written is asked for as one in the future. */
function readable(at: Revision | undefined): Revision | undefined {
  return at && !isWritten(at) ? LARGEST_REVISION : at;
}

function firstKeyIn(key: Buffer, range_end: Buffer): Range {
  return { key, range_end, limit: 1, keys_only: true };
}

function latest(a: Buffer, b: Buffer): Buffer {
  return a.compare(b) < 0 ? b : a;
}
