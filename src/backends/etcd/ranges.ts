import type { IRangeRequest, IRangeResponse } from "etcd3";
import type { Attempt } from "../../../ordering/attempt.ts";
import { FUTURE_REVISION } from "../../../ordering/etcd3/failures.ts";
import { says } from "../../../ordering/etcd3/grpc.ts";
import type { Member } from "../../../ordering/etcd3/member.ts";
import { addToRevision, isOlder, type Revision } from "../../../ordering/revision.ts";
import type { RangeReply, RangeRequest, StoredRecord } from "../../backend.ts";
import type { KeyRange } from "../../resource/selection.ts";
import { isReplyTooLarge, malformed, translate } from "./errors.ts";
import { isWritten, type Keys, LARGEST_REVISION } from "./keys.ts";
import { readRanges } from "./kv.ts";

/** Keeps one page within one attempt's time. */
const MOST_SCOPES_PER_PAGE = 64;
const SCOPES_BEFORE_JUDGING = 3;
/** Costs, in the time that etcd takes to count one key: a limit does not stop it counting the whole range. */
const COST_OF_RECORD = 100, COST_OF_REQUEST = 3000;

/** Reads one page of a selection, in as many requests as that takes, all at one revision. */
export class PageReader {
  readonly #records: StoredRecord[] = [];
  /** How far the member had got at the first request. */
  #revision: Revision | undefined;

  constructor(
    private readonly member: Member,
    private readonly keys: Keys,
    private readonly request: RangeRequest,
    private readonly attempt: Attempt,
  ) {}

  async read(): Promise<RangeReply> {
    const { selection, at } = this.request;
    try {
      return selection.stretchAround ? await this.#readSkipping() : await this.#readOn(selection);
    } catch (error) {
      if (isReplyTooLarge(error)) throw translate((error as Error).cause);
      if (!says(error, FUTURE_REVISION) || at === undefined) throw error;
      // The refusal does not tell how far the member has got, and by now it may have caught up.
      const { revision } = await this.#send([{ key: this.keys.encode(selection.start), count_only: true }], undefined);
      return { revision: isOlder(revision, at) ? revision : addToRevision(at, -1), records: [] };
    }
  }

  async #readOn(range: KeyRange): Promise<RangeReply> {
    const { selection, withCount } = this.request;
    const [page] = await this.#read(this.#recordsIn(range));
    const next = this.#keep(page);
    const count = withCount && selection.exact ? Number(page.count) : undefined;
    return { revision: this.#revision!, records: this.#records, next, count };
  }

  /** Each request fetches the stretch of one scope that can match, and the first key of the next scope. */
  async #readSkipping(): Promise<RangeReply> {
    const { selection, limit } = this.request;
    const { end } = selection;
    let [ahead] = await this.#read(this.#firstKeyIn(selection));
    let next: string | undefined;
    for (let scopes = 1, gain = 0; ahead.kvs.length > 0 && next === undefined; scopes++) {
      const { wanted, nextScope } = selection.stretchAround!(this.keys.decode(ahead.kvs[0].key));
      const keysLeft = Number(ahead.count);
      let page: IRangeResponse;
      [page, ahead] = await this.#read(this.#recordsIn(wanted), this.#firstKeyIn({ start: nextScope, end }));
      next = this.#keep(page);
      if (next !== undefined || ahead.kvs.length === 0) break;

      const skipped = keysLeft - Number(ahead.count) - page.kvs.length;
      gain += skipped * COST_OF_RECORD - keysLeft - COST_OF_REQUEST;
      if (this.#records.length === limit || scopes === MOST_SCOPES_PER_PAGE) next = nextScope;
      // Where scopes are small and many, stepping round them costs more than reading through.
      else if (scopes >= SCOPES_BEFORE_JUDGING && gain < 0) return await this.#readOn({ start: nextScope, end });
    }
    return { revision: this.#revision!, records: this.#records, next };
  }

  #recordsIn(range: KeyRange): IRangeRequest {
    const { after, limit, keysOnly } = this.request;
    return { ...this.keys.bounds(range, after), limit: limit - this.#records.length, keys_only: keysOnly };
  }

  #firstKeyIn(range: KeyRange): IRangeRequest {
    return { ...this.keys.bounds(range, this.request.after), limit: 1, keys_only: true };
  }

  /** Adds a reply's records to the page, and tells where to go on if its range holds more. */
  #keep({ kvs, more }: IRangeResponse): string | undefined {
    for (const kv of kvs) this.#records.push(this.keys.record(kv));
    if (!more) return undefined;
    if (kvs.length === 0) throw malformed("a page is empty although more follow");
    const last = this.#records[this.#records.length - 1];
    return last.position ?? last.key;
  }

  async #read(...requests: IRangeRequest[]): Promise<readonly IRangeResponse[]> {
    const at = this.request.at ?? this.#revision;
    const { revision, ranges } = await this.#send(requests, at && !isWritten(at) ? LARGEST_REVISION : at);
    this.#revision ??= revision;
    return ranges;
  }

  async #send(requests: IRangeRequest[], revision: Revision | undefined) {
    const { attempt } = this;
    // Once the first request has fixed the snapshot, the quorum has nothing to add.
    const serializable = attempt.consistency === "serializable" || this.#revision !== undefined;
    const pinned = requests.map((request) => ({ ...request, revision, serializable }));
    const { header, ranges } = await readRanges(this.member, pinned, { needsLeader: !serializable, attempt });
    attempt.identify(header.cluster_id);
    return { revision: header.revision, ranges };
  }
}
