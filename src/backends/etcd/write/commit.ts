import type { Attempt } from "../../../../ordering/attempt.ts";
import { FUTURE_REVISION, says } from "../../../../ordering/etcd.ts";
import type { Revision } from "../../../../ordering/revision.ts";
import type { CommitReply, TransactionRequest, Write } from "../../../backend.ts";
import { type Keys, LARGEST_REVISION } from "../keys.ts";
import type { Compare, Operation } from "../wire/requests.ts";
import type { Result } from "../wire/responses.ts";
import { compareFor, compareRange } from "./expectations.ts";
import { looksWritten, operationFor } from "./key_write.ts";
import type { Leases } from "./leases.ts";
import { type ReadRanges, WriteJob } from "./write_job.ts";

/** etcd's default limit on a transaction's width, less what a receipt and a fence take. */
const WIDTH = 128 - 3;
/** The narrowest tree is the one that holds most for the sum of its widths. */
const NARROWEST = 3;

/** The commit of a store's transaction. */
export class Commit extends WriteJob<CommitReply> {
  readonly onlyDeletes: boolean;
  readonly hasLeases: boolean;
  readonly compares: readonly Compare[];
  operations: readonly Operation[] = [];
  readonly #writes: readonly Write[];
  /** The conditions, if they are too many for `compares`. */
  readonly #assertions: Operation[];

  constructor(
    { conditions, writes }: TransactionRequest,
    private readonly keys: Keys,
    private readonly leases: Leases,
    attempt: Attempt,
  ) {
    super(keys.prefixed(writes[0].key), attempt, 0, "with none");
    this.#writes = writes;
    this.onlyDeletes = writes.every(({ type }) => type === "delete");
    this.hasLeases = writes.some((write) => ttlOf(write) !== undefined);
    const compares = conditions.map((one) =>
      "key" in one ? compareFor(keys.prefixed(one.key), one.expect) : compareRange(keys, one)
    );
    const fit = compares.length <= Math.max(WIDTH, writes.length);
    this.compares = fit ? compares : [];
    this.#assertions = fit ? [] : [assertAll(compares, widthFor(compares.length, WIDTH - writes.length))];
  }

  override async prepare(): Promise<void> {
    const writes = await Promise.all(this.#writes.map(async (write) => {
      const ttl = ttlOf(write);
      const lease = ttl === undefined ? undefined : await this.leases.idFor(ttl);
      return operationFor(this.keys.prefixed(write.key), write, lease, false);
    }));
    this.operations = [...writes, ...this.#assertions];
  }

  onSuccess(_results: readonly Result[], _at: number, revision: Revision): CommitReply {
    return { applied: true, revision };
  }

  override onFailure(revision: Revision): CommitReply | undefined {
    return this.compares.length > 0 ? { applied: false, revision } : undefined;
  }

  override onRefusal(error: unknown): CommitReply | undefined {
    return says(error, FUTURE_REVISION) ? { applied: false, revision: this.attempt.minRevision } : undefined;
  }

  recover(revision: Revision): CommitReply {
    return { applied: true, revision };
  }

  looksApplied(since: Revision, read: ReadRanges): Promise<boolean> {
    const write = this.#writes.find(({ type }) => type === "put") ?? this.#writes[0];
    return looksWritten(this.keys.prefixed(write.key), write, since, read);
  }
}

function ttlOf(write: Write): number | undefined {
  return write.type === "put" && typeof write.ttl === "number" ? write.ttl : undefined;
}

/**
 * A tree of nested transactions that fails the whole request unless every compare holds. etcd limits only the sum of
 * the widths down a nest, but a nested failure stops nothing by itself. So each failure branch reads at a revision that
 * cannot exist, which etcd refuses before it runs any part of the request.
 */
function assertAll(compares: readonly Compare[], width: number): Operation {
  if (compares.length <= width) {
    const failure = [{ request_range: { key: compares[0].key, revision: LARGEST_REVISION, count_only: true } }];
    return { request_txn: { compare: compares, success: [], failure } };
  }
  let share = width;
  while (share * width < compares.length) share *= width;
  const success = Array.from(
    { length: Math.ceil(compares.length / share) },
    (_, i) => assertAll(compares.slice(i * share, (i + 1) * share), width),
  );
  return { request_txn: { success } };
}

/** The widest tree, and so the smallest message, that holds `count` compares within a sum of widths. */
function widthFor(count: number, room: number): number {
  for (let width = room; width > NARROWEST; width--) {
    if (width ** Math.floor(room / width) >= count) return width;
  }
  return NARROWEST;
}
