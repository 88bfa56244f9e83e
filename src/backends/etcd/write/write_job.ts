import type { Attempt } from "../../../../ordering/attempt.ts";
import type { Reply, Revision } from "../../../../ordering/revision.ts";
import { Job } from "../../coalescer.ts";
import type { ReadRanges } from "../connection/kv.ts";
import { translate } from "../errors.ts";
import type { Compare, Operation, RangeRequest } from "../wire/requests.ts";
import type { RangeResponse, Result } from "../wire/responses.ts";
import type { SentRequest } from "./sent_request.ts";

/** One call's part of a request that writes: what it adds to the transaction, and what it makes of the reply. */
export abstract class WriteJob<R extends Reply = Reply> extends Job<R> {
  /** Keys that must exist, with their prefix. */
  fences: readonly string[] | undefined = undefined;
  /** The request that it left in. Absent while it is unsent. */
  request: SentRequest<WriteJob> | undefined = undefined;
  /** An earlier try has shown that its request must have no receipt. */
  isWithoutReceipt = false;
  /** It is being settled, and so must not leave. */
  isWithdrawn = false;
  /** Kept for a settlement that is under way. */
  result: R | undefined = undefined;

  /** Whether it frees space and takes none. */
  abstract readonly onlyDeletes: boolean;
  /** Whether it has a lease of its own, for a TTL. */
  abstract readonly hasLeases: boolean;
  abstract readonly compares: readonly Compare[];
  abstract readonly operations: readonly Operation[];

  constructor(key: string, attempt: Attempt, bytes: number, shares: "with other keys" | "with none") {
    super(key, attempt, bytes, shares);
    attempt.sent = false;
  }

  /** What a failed transaction must read, to tell whether this job was the cause. */
  get readsOnFailure(): readonly RangeRequest[] {
    return [];
  }

  finish(result: R): void {
    this.result = result;
    this.resolve(result);
  }

  fail(error: unknown): void {
    this.reject(translate(error));
  }

  /** Gets what the operations need, such as leases, if anything. */
  prepare(): Promise<unknown> | undefined {
    return undefined;
  }

  /** Its reply, from the results of its operations, which start at `at`. */
  abstract onSuccess(results: readonly Result[], at: number, revision: Revision): R;

  /** Its reply to a failed transaction, or nothing if its own conditions held and it should be sent again. */
  onFailure(_revision: Revision, _reads: readonly RangeResponse[]): R | undefined {
    return undefined;
  }

  /** Its reply, if this refusal of the whole request is one, once it is known that no copy applied. */
  onRefusal(_error: unknown): R | undefined {
    return undefined;
  }

  /** Its reply, worked out from the history, once a receipt has shown that it applied at `revision`. */
  abstract recover(revision: Revision, read: ReadRanges): R | Promise<R>;

  /** Whether the present state suggests that it applied after revision `since`. It is asked if there is no receipt. */
  abstract looksApplied(since: Revision, read: ReadRanges): Promise<boolean>;
}
