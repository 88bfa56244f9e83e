import type { Attempt } from "../../../../ordering/attempt.ts";
import { FUTURE_REVISION, says } from "../../../../ordering/etcd.ts";
import type { Revision } from "../../../../ordering/revision.ts";
import type { CommitReply, KeyCondition, TransactionRequest, Write } from "../../../backend.ts";
import { meets } from "../../../record.ts";
import type { ReadRanges } from "../connection/kv.ts";
import { KEY_GONE } from "../errors.ts";
import { type Keys, LARGEST_REVISION } from "../keys.ts";
import type { Compare, Operation, RangeRequest } from "../wire/requests.ts";
import type { RangeResponse, Result } from "../wire/responses.ts";
import { comparesFor } from "./expectations.ts";
import { looksWritten, operationFor } from "./key_write.ts";
import type { Leases } from "./leases.ts";
import { WriteJob } from "./write_job.ts";

/** etcd's default limit on a transaction's width, less what a receipt and a fence take. */
const WIDTH = 128 - 3;
/** The narrowest tree is the one that holds most for the sum of its widths. */
const NARROWEST = 3;
/** A commit of up to this many keys, and no range, shares a request with other writes. */
const MOST_SHARING_KEYS = 16;
const BYTES_PER_KEY = 64;

/** The commit of a store's transaction. */
export class Commit extends WriteJob<CommitReply> {
  readonly onlyDeletes: boolean;
  readonly hasLeases: boolean;
  readonly compares: readonly Compare[];
  operations: readonly Operation[] = [];
  readonly #writes: readonly Write[];
  /** The conditions, if they are too many for `compares`. */
  readonly #assertions: Operation[];
  /** The conditions, if it shares requests. A failure may then be another job's, so they are read back. */
  readonly #sharedConditions: readonly KeyCondition[] | undefined;

  constructor(
    { conditions, writes }: TransactionRequest,
    private readonly keys: Keys,
    private readonly leases: Leases,
    attempt: Attempt,
  ) {
    const all = [...writes, ...conditions], named = all.flatMap((one) => "key" in one ? keys.prefixed(one.key) : []);
    const [key, ...otherKeys] = new Set(named);
    const shares = named.length === all.length && otherKeys.length < MOST_SHARING_KEYS;
    const bytes = named.reduce((sum, key) => sum + 2 * key.length + BYTES_PER_KEY, 0) +
      writes.reduce((sum, write) => sum + (write.type === "put" ? write.value.length : 0), 0);
    super(key, attempt, bytes, shares ? "with other keys" : "with none");
    if (shares) {
      this.otherKeys = otherKeys;
      this.width = Math.max(writes.length, conditions.length);
      this.#sharedConditions = conditions as readonly KeyCondition[];
    }
    this.#writes = writes;
    this.onlyDeletes = writes.every(({ type }) => type === "delete");
    this.hasLeases = writes.some((write) => ttlOf(write) !== undefined);
    const compares = conditions.flatMap((condition) => comparesFor(keys, condition));
    const fit = compares.length <= Math.max(WIDTH, writes.length);
    this.compares = fit ? compares : [];
    this.#assertions = fit ? [] : [assertAll(compares, widthFor(compares.length, WIDTH - writes.length))];
  }

  override get readsOnFailure(): readonly RangeRequest[] {
    return this.#sharedConditions?.map(({ key }) => ({ key: this.keys.prefixed(key), keys_only: true })) ?? [];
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

  override onFailure(revision: Revision, reads: readonly RangeResponse[]): CommitReply | undefined {
    const holds = ({ expect }: KeyCondition, i: number) =>
      meets(reads[i].kvs[0] && this.keys.record(reads[i].kvs[0]), expect);
    const isBlameless = this.#sharedConditions?.every(holds) ?? this.compares.length === 0;
    return isBlameless ? undefined : { applied: false, revision };
  }

  /** etcd checks that a put which keeps its lease has a key, even if an assertion would have failed the request. */
  override onRefusal(error: unknown): CommitReply | undefined {
    const hasLost = this.#assertions.length > 0 && (says(error, FUTURE_REVISION) || says(error, KEY_GONE));
    return hasLost ? { applied: false, revision: this.attempt.minRevision } : undefined;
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
