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
import { Spread } from "./spread.ts";
import type { WindowCache } from "./window_cache.ts";
import { firstDifference, justAfter, readPosition, windowEnd, writePosition } from "./windows.ts";

/** Keeps one page within one attempt's time. */
const MOST_SCOPES_PER_PAGE = 64;
/** A probe that made etcd count this many keys is not repeated in full. */
const WORTH_CACHING = 500;

/** Reads one page of a selection, in as many requests as that takes, all at one revision. */
export class PageReader {
  readonly #records: StoredRecord[] = [];
  readonly #budget = new SkipScanBudget();
  readonly #spread: Spread;
  readonly #start: Buffer;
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
    const { selection, after, hint } = request;
    const start = keys.encode(selection.start);
    this.#start = after === undefined ? start : latest(start, readPosition(after) ?? justAfter(keys.encode(after)));
    this.#spread = new Spread(hint);
    this.#end = keys.encode(selection.end);
  }

  async read(): Promise<RangeReply> {
    const { selection, at, after } = this.request;
    try {
      if (selection.key !== undefined && after === undefined) return await this.#readKey(selection.key);
      const { next, count } =
        await (selection.stretchAround ? this.#skipScan() : this.#readRange(this.#start, this.#end));
      const { hint } = this.#spread;
      return { revision: this.#revision!, records: this.#records, next: next && writePosition(next), count, hint };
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

  /** Fills the page from a range, in windows that widen until it is full. */
  async #readRange(from: Buffer, to: Buffer): Promise<{ next?: Buffer; count?: number }> {
    const { selection, withCount, limit } = this.request;
    const counts = withCount && selection.exact;
    for (let start = from;;) {
      const end = counts ? to : this.#spread.windowEnd(start, to);
      const [page] = await this.#read(this.#recordsIn(start, end));
      if (start !== from && page.kvs.length > 0) this.#spread.noteGap(start, page.kvs[0].key);
      const next = this.#keep(page);
      if (next || end === to) return { next, count: counts ? Number(page.count) : undefined };
      if (this.#records.length === limit) return { next: end };
      this.#spread.widen();
      start = end;
    }
  }

  /** Each request fetches the stretch of one scope that can match, and probes for the first key of the next scope. */
  async #skipScan(): Promise<{ next?: Buffer; count?: undefined }> {
    const { selection, limit, after } = this.request;
    let start = this.#start;
    let key = after === undefined ? (await this.#probe(start)).key : start;
    let previous: Buffer | undefined;

    for (let scopes = 1; key; scopes++) {
      const { wanted, nextScope } = selection.stretchAround!(this.keys.decode(key));
      const from = latest(start, this.keys.encode(wanted.start));
      const to = this.keys.encode(wanted.end);
      // The page before ended in a long stretch, and this one probably does too.
      const isLong = scopes === 1 && this.#spread.windowEnd(from, to) !== to;
      if (isLong) {
        const { next } = await this.#readRange(from, to);
        if (next) return { next };
        if (this.#records.length === limit) return { next: to };
      }
      start = isUtf8(key) ? this.keys.encode(nextScope) : justAfter(key);
      // Names tend to differ where the last two did. At first, the guess is their last character.
      const depth = previous ? firstDifference(previous, key) : start.length - "x/|".length;
      previous = key;
      let next: Buffer | undefined;
      ({ key, next } = await this.#probe(start, depth, isLong ? undefined : this.#recordsIn(from, to)));

      if (next) return { next };
      if (key && (this.#records.length === limit || scopes === MOST_SCOPES_PER_PAGE)) return { next: key };
      if (key && this.#budget.isSpent) {
        // Where scopes are small and many, stepping round them costs more than reading through.
        this.windowCache.forgetAll();
        return { next: (await this.#readRange(key, this.#end)).next };
      }
    }
    return {};
  }

  /** Finds the first key from `start`: in a window if possible, and in the same request as a stretch of records. */
  async #probe(start: Buffer, depth?: number, stretch?: Range): Promise<{ key?: Buffer; next?: Buffer }> {
    const remembered = this.windowCache.windowEnd(start, this.#end);
    let end = remembered ?? windowEnd(start, depth, this.#end);
    let [probe, page] = await this.#read(firstKeyIn(start, end), ...stretch ? [stretch] : []);
    this.#budget.add(probe, end === this.#end, page?.kvs.length ?? 0);
    if (!remembered) this.#budget.addSample(probe);
    const next = page && this.#keep(page);
    while (!next && probe.kvs.length === 0 && end !== this.#end) {
      const from = end;
      depth = this.#spread.gapBefore(depth);
      end = windowEnd(from, depth, this.#end);
      [probe] = await this.#read(firstKeyIn(from, end));
      this.#budget.add(probe, end === this.#end, 0);
      if (probe.kvs.length > 0) this.#spread.noteGap(from, probe.kvs[0].key);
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
  #keep(page: RangeResponse): Buffer | undefined {
    const { kvs, more } = page;
    for (const kv of kvs) this.#records.push(this.keys.record(kv));
    if (more && kvs.length === 0) throw malformed("a page is empty although more follow");
    if (!more) return undefined;
    this.#spread.narrowTo(page, this.request.limit);
    return justAfter(kvs[kvs.length - 1].key);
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
