import type { Attempt } from "../../../../ordering/attempt.ts";
import { addToRevision, type Revision } from "../../../../ordering/revision.ts";
import type { Delete, DeleteManyReply } from "../../../backend.ts";
import { meets } from "../../../record.ts";
import type { KeyRange } from "../../../resource/selection.ts";
import { sortKeys } from "../../../resource/text.ts";
import type { Member } from "../connection/member.ts";
import type { Bounds, Keys } from "../keys.ts";
import { TXN } from "../wire/methods.ts";
import type { Compare, Operation } from "../wire/requests.ts";
import type { Result } from "../wire/responses.ts";
import { compareFor } from "./expectations.ts";
import { type ReadRanges, WriteJob } from "./write_job.ts";

/** A deletion of a whole range, or of each of some keys whose expectation holds. */
export class DeleteMany extends WriteJob<DeleteManyReply> {
  readonly onlyDeletes = true;
  readonly hasLeases = false;
  readonly compares: readonly Compare[] = [];
  readonly operations: readonly Operation[];
  /** A range that holds all the keys. */
  readonly #span: Bounds;
  readonly #deletes: readonly Delete[] | undefined;

  constructor(
    target: KeyRange | readonly Delete[],
    private readonly keys: Keys,
    private readonly member: Member,
    attempt: Attempt,
  ) {
    const span = "start" in target ? target : spanOf(target);
    super(keys.prefixed(span.start), attempt, 0, "with none");
    this.#span = keys.bounds(span);
    this.#deletes = "start" in target ? undefined : target;
    this.operations = this.#deletes ? deleteEach(keys, this.#deletes) : [{ request_delete_range: this.#span }];
  }

  /** Many releases check no permissions in nested transactions. They do in a branch that never runs. */
  override prepare(): Promise<unknown> | undefined {
    if (!this.#deletes) return undefined;
    const request = { success: [], failure: [{ request_delete_range: this.#span }] };
    return this.member.call(TXN, request, { needsLeader: true, attempt: this.attempt });
  }

  onSuccess(results: readonly Result[], at: number, revision: Revision): DeleteManyReply {
    return { revision, count: deletedIn(results.slice(at, at + this.operations.length)) };
  }

  /** Nothing else happened in that revision. */
  async recover(revision: Revision, read: ReadRanges): Promise<DeleteManyReply> {
    const countAt = (revision: Revision) => ({ ...this.#span, revision, count_only: true });
    const [before, after] = await read(countAt(addToRevision(revision, -1)), countAt(revision));
    return { revision, count: Number(before.count) - Number(after.count) };
  }

  /** Had it applied, no key would be left as it was expected. */
  async looksApplied(_since: Revision, read: ReadRanges): Promise<boolean> {
    const first = this.#deletes?.[0];
    const where = first ? { key: this.keys.prefixed(first.key) } : { ...this.#span, limit: 1 };
    const [{ kvs: [kv] }] = await read({ ...where, keys_only: true });
    return !kv || !meets(this.keys.record(kv), first?.expect);
  }
}

function spanOf(deletes: readonly Delete[]): KeyRange {
  const sorted = sortKeys(deletes.map(({ key }) => key));
  return { start: sorted[0], end: sorted[sorted.length - 1] + "\0" };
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

function deletedIn(results: readonly Result[]): number {
  return results.reduce(
    (count, { response_txn, response_delete_range }) =>
      count + (response_txn ? deletedIn(response_txn.responses) : Number(response_delete_range?.deleted ?? 0)),
    0,
  );
}
