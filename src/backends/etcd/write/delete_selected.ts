import type { Attempt } from "../../../../ordering/attempt.ts";
import type { Revision } from "../../../../ordering/revision.ts";
import type { DeleteSelectedReply, DeleteSelectedRequest } from "../../../backend.ts";
import { UnsupportedError } from "../../../errors.ts";
import type { ReadRanges } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import type { Bounds, Keys } from "../keys.ts";
import type { Compare, Operation } from "../wire/requests.ts";
import type { Result } from "../wire/responses.ts";
import { checkMayDelete, countDeletedAt, deletedIn, spansOf } from "./deletions.ts";
import { comparesFor } from "./expectations.ts";
import { WriteJob } from "./write_job.ts";

/** etcd limits the sum of the widths down a nest of transactions. Three levels of this hold more than a request can. */
const WIDTH = 36;

/** A deletion of some ranges and keys, all or none. */
export class DeleteSelected extends WriteJob<DeleteSelectedReply> {
  readonly onlyDeletes = true;
  readonly hasLeases = false;
  readonly compares: readonly Compare[];
  readonly operations: readonly Operation[];
  readonly #targets: readonly Bounds[];
  readonly #spans: readonly Bounds[];

  constructor(
    { conditions, selections }: DeleteSelectedRequest,
    keys: Keys,
    private readonly member: Member,
    attempt: Attempt,
  ) {
    super(keys.prefixed(selections[0].start), attempt, 0, "with none");
    if (!selections.every(({ exact }) => exact)) throw new UnsupportedError("etcd deletes only whole ranges and keys");
    this.#targets = selections.map((selection) => keys.bounds(selection));
    this.#spans = spansOf(selections).map((span) => keys.bounds(span));
    this.compares = conditions.flatMap((condition) => comparesFor(keys, condition));
    this.operations = nest(this.#targets.map((target) => ({ request_delete_range: target })));
  }

  override prepare(): Promise<unknown> | undefined {
    return this.#targets.length > WIDTH ? checkMayDelete(this.member, this.#spans, this.attempt) : undefined;
  }

  onSuccess(results: readonly Result[], at: number, revision: Revision): DeleteSelectedReply {
    return { applied: true, revision, count: deletedIn(results.slice(at, at + this.operations.length)) };
  }

  override onFailure(revision: Revision): DeleteSelectedReply | undefined {
    return this.compares.length > 0 ? { applied: false, revision, count: 0 } : undefined;
  }

  async recover(revision: Revision, read: ReadRanges): Promise<DeleteSelectedReply> {
    const counted = this.#targets.length > WIDTH ? this.#spans : this.#targets;
    return { applied: true, revision, count: await countDeletedAt(revision, counted, read) };
  }

  /** Had it applied, its last selection would be empty. */
  async looksApplied(_since: Revision, read: ReadRanges): Promise<boolean> {
    const [{ kvs }] = await read({ ...this.#targets.at(-1)!, limit: 1, keys_only: true });
    return kvs.length === 0;
  }
}

function nest(operations: Operation[]): Operation[] {
  if (operations.length <= WIDTH) return operations;
  return nest(Array.from({ length: Math.ceil(operations.length / WIDTH) }, (_, row) => ({
    request_txn: { success: operations.slice(row * WIDTH, (row + 1) * WIDTH) },
  })));
}
