import type { Attempt } from "../../../../ordering/attempt.ts";
import type { Revision } from "../../../../ordering/revision.ts";
import type { Delete, DeleteManyReply } from "../../../backend.ts";
import { meets } from "../../../record.ts";
import type { KeyRange } from "../../../resource/selection.ts";
import type { ReadRanges } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import type { Bounds, Keys } from "../keys.ts";
import type { Compare, Operation } from "../wire/requests.ts";
import type { Result } from "../wire/responses.ts";
import { checkMayDelete, countDeletedAt, deletedIn, spansOf } from "./deletions.ts";
import { compareFor } from "./expectations.ts";
import { WriteJob } from "./write_job.ts";

/** A deletion of a whole range, or of each of some keys whose expectation holds. */
export class DeleteMany extends WriteJob<DeleteManyReply> {
  readonly onlyDeletes = true;
  readonly hasLeases = false;
  readonly compares: readonly Compare[] = [];
  readonly operations: readonly Operation[];
  /** Ranges that hold all the keys. */
  readonly #spans: readonly Bounds[];
  readonly #deletes: readonly Delete[] | undefined;

  constructor(
    target: KeyRange | readonly Delete[],
    private readonly keys: Keys,
    private readonly member: Member,
    attempt: Attempt,
  ) {
    const spans = "start" in target ? [target] : spansOf(target.map(({ key }) => ({ start: key, end: key + "\0" })));
    super(keys.prefixed(spans[0].start), attempt, 0, "with none");
    this.#spans = spans.map((span) => keys.bounds(span));
    this.#deletes = "start" in target ? undefined : target;
    this.operations = this.#deletes ? deleteEach(keys, this.#deletes) : [{ request_delete_range: this.#spans[0] }];
  }

  override prepare(): Promise<unknown> | undefined {
    return this.#deletes && checkMayDelete(this.member, this.#spans, this.attempt);
  }

  onSuccess(results: readonly Result[], at: number, revision: Revision): DeleteManyReply {
    return { revision, count: deletedIn(results.slice(at, at + this.operations.length)) };
  }

  async recover(revision: Revision, read: ReadRanges): Promise<DeleteManyReply> {
    return { revision, count: await countDeletedAt(revision, this.#spans, read) };
  }

  /** Had it applied, no key would be left as it was expected. */
  async looksApplied(_since: Revision, read: ReadRanges): Promise<boolean> {
    const first = this.#deletes?.[0];
    const where = first ? { key: this.keys.prefixed(first.key) } : { ...this.#spans[0], limit: 1 };
    const [{ kvs: [kv] }] = await read({ ...where, keys_only: true });
    return !kv || !meets(this.keys.record(kv), first?.expect);
  }
}

/** etcd limits the sum of the widths down a nest of transactions, so a square of them holds thousands of keys. */
function deleteEach(keys: Keys, deletes: readonly Delete[]): Operation[] {
  const operations = deletes.map(({ key: name, expect }): Operation => {
    const key = keys.prefixed(name);
    const deletion = { request_delete_range: { key } };
    return expect ? { request_txn: { compare: [compareFor(key, expect)], success: [deletion] } } : deletion;
  });
  const width = Math.ceil(Math.sqrt(operations.length));
  return Array.from({ length: Math.ceil(operations.length / width) }, (_, row) => ({
    request_txn: { success: operations.slice(row * width, (row + 1) * width) },
  }));
}
