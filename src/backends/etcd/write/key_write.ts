import type { Attempt } from "../../../../ordering/attempt.ts";
import { addToRevision, isOlder, type Revision } from "../../../../ordering/revision.ts";
import type { Write, WriteReply } from "../../../backend.ts";
import { meets, sameValue } from "../../../record.ts";
import { type ReadRanges, replyOf } from "../connection/kv.ts";
import { malformed } from "../errors.ts";
import type { Keys } from "../keys.ts";
import type { Compare, Operation, RangeRequest } from "../wire/requests.ts";
import type { KeyValue, RangeResponse, Result } from "../wire/responses.ts";
import { compareFor, compareRange } from "./expectations.ts";
import type { Leases } from "./leases.ts";
import { WriteJob } from "./write_job.ts";

const BYTES_PER_WRITE = 64;

/**
 * A put or a delete of one key. Its parts of the request are made only as that leaves. Literals that waited in the queue
 * during one burst would have V8 allocate all later ones in its old generation, and keep their values alive there.
 */
export class KeyWrite extends WriteJob<WriteReply> {
  readonly onlyDeletes: boolean;
  readonly hasLeases: boolean;
  #lease: string | undefined;

  constructor(
    private readonly write: Write,
    private readonly keys: Keys,
    private readonly leases: Leases,
    attempt: Attempt,
  ) {
    const key = keys.prefixed(write.key), put = write.type === "put" ? write : undefined;
    // A range may cover other writes' keys, and a failed transaction does not tell that it was the cause.
    const shares = put?.fence ? "with none" : "with other keys";
    super(key, attempt, key.length * 3 + (put?.value.length ?? 0) + BYTES_PER_WRITE, shares);
    this.onlyDeletes = !put;
    this.hasLeases = typeof put?.ttl === "number";
  }

  get compares(): readonly Compare[] {
    const { key, write } = this;
    const compares = write.expect === undefined ? [] : [compareFor(key, write.expect)];
    if (write.type === "put" && write.fence) compares.push(compareRange(this.keys, write.fence));
    return compares;
  }

  get operations(): readonly Operation[] {
    return [operationFor(this.key, this.write, this.#lease)];
  }

  override get readsOnFailure(): readonly RangeRequest[] {
    return this.write.expect !== undefined || this.shares === "with none" ? [{ key: this.key }] : [];
  }

  override prepare(): Promise<unknown> | undefined {
    const { write } = this;
    if (write.type === "delete" || typeof write.ttl !== "number") return undefined;
    return this.leases.idFor(write.ttl).then((lease) => this.#lease = lease);
  }

  onSuccess(results: readonly Result[], at: number, revision: Revision): WriteReply {
    if (this.write.type === "put") {
      replyOf(results[at], "response_put");
      return { applied: true, revision };
    }
    const { deleted, prev_kvs: [last] } = replyOf(results[at], "response_delete_range");
    if (last ? deleted !== "1" : deleted !== "0" || this.write.expect) {
      throw malformed("a deletion does not say what it removed");
    }
    return this.#deletion(last, revision);
  }

  override onFailure(revision: Revision, [range]: readonly RangeResponse[]): WriteReply | undefined {
    if (!range) return undefined;
    const record = range.kvs[0] && this.keys.record(range.kvs[0]);
    const isAlone = this.shares === "with none";
    return isAlone || !meets(record, this.write.expect) ? { applied: false, revision, record } : undefined;
  }

  async recover(revision: Revision, read: ReadRanges): Promise<WriteReply> {
    if (this.write.type === "put") return { applied: true, revision };
    const [{ kvs }] = await read({ key: this.key, revision: addToRevision(revision, -1) });
    return this.#deletion(kvs[0], revision);
  }

  looksApplied(since: Revision, read: ReadRanges): Promise<boolean> {
    return looksWritten(this.key, this.write, since, read);
  }

  #deletion(last: KeyValue | undefined, revision: Revision): WriteReply {
    return { applied: last !== undefined, revision, record: last && this.keys.record(last) };
  }
}

export function operationFor(key: string, write: Write, lease: string | undefined, prev_kv = true): Operation {
  if (write.type === "delete") return { request_delete_range: { key, prev_kv } };
  return { request_put: { key, value: write.value, lease, ignore_lease: write.ttl === "keep" } };
}

/** Whether a key is as `write` would have left it, had it applied after revision `since`. */
export async function looksWritten(key: string, write: Write, since: Revision, read: ReadRanges): Promise<boolean> {
  const [{ kvs: [kv] }] = await read({ key });
  if (write.type === "delete") return kv === undefined;
  return kv !== undefined && isOlder(since, kv.mod_revision) && sameValue(write.value, kv.value);
}
