import type { Attempt } from "../../../../ordering/attempt.ts";
import { addToRevision } from "../../../../ordering/revision.ts";
import type { Put, Write, WriteReply } from "../../../backend.ts";
import { Job } from "../connection/coalescer.ts";
import type { Keys } from "../keys.ts";
import type { Compare, Operation } from "../wire/requests.ts";
import { compareFor } from "./expectations.ts";

const BYTES_PER_WRITE = 64;

/** One write, and its parts of a transaction. */
export class WriteJob extends Job<WriteReply> {
  readonly fence: Put["fence"];

  constructor(readonly write: Write, key: string, private readonly lease: string | undefined, attempt: Attempt) {
    const put = write.type === "put" ? write : undefined;
    // A fence may cover other writes' keys, and a failed transaction does not tell that it was the cause.
    const shares = put?.fence ? "with none" : "with other keys";
    super(key, attempt, key.length * 3 + (put?.value.length ?? 0) + BYTES_PER_WRITE, shares);
    this.fence = put?.fence;
  }

  compares(keys: Keys): Compare[] {
    const { key, write: { expect }, fence } = this;
    const compares = expect === undefined ? [] : [compareFor(key, expect)];
    if (fence) {
      compares.push({ ...keys.bounds(fence.range), result: "Less", mod_revision: addToRevision(fence.revision, 1) });
    }
    return compares;
  }

  operation(): Operation {
    const { key, write, lease } = this;
    if (write.type === "delete") return { request_delete_range: { key, prev_kv: true } };
    return { request_put: { key, value: write.value, lease, ignore_lease: write.ttl === "keep" } };
  }
}
