/** What the failure of a request that writes means for its jobs, and how their next request could do better. */
import { PERMISSION_DENIED, says, STALE_TOKEN } from "../../../../ordering/etcd.ts";
import { messageOf } from "../../../../ordering/quote.ts";
import { EndpointError } from "../../../errors.ts";
import { mayConcernOnlySome } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import { LEASE_GONE, NO_SPACE, TOO_MANY_BYTES, TOO_MANY_OPERATIONS, translate } from "../errors.ts";
import { KeyWrite } from "./key_write.ts";
import type { Leases } from "./leases.ts";
import { type Changes, NextTry } from "./next_try.ts";
import { RECEIPT_OPERATIONS } from "./receipt.ts";
import type { Receipts } from "./receipts.ts";
import type { SentRequest } from "./sent_request.ts";
import type { WriteJob } from "./write_job.ts";

/** The error for the jobs of a request that failed on other jobs' conditions, or that found its slot changed. */
export function rivalsError(request: SentRequest<WriteJob>, undecided: readonly WriteJob[]): NextTry {
  return nextTry(request, "the write shared a request with one that failed", { mostSharing: undecided.length });
}

/** Deals with the failed requests to one member. */
export class Refusals {
  constructor(private readonly member: Member, private readonly receipts: Receipts, private readonly leases: Leases) {}

  /** Fails the request's jobs. The guard then settles each that has a receipt. */
  async fail(request: SentRequest<WriteJob>, cause: unknown): Promise<void> {
    const error = await this.#errorFor(request, cause);
    for (const job of request.jobs) {
      const result = request.receipt ? undefined : job.onRefusal(error);
      if (result) job.finish(result);
      else job.fail(error);
    }
  }

  async #errorFor(request: SentRequest<WriteJob>, cause: unknown): Promise<unknown> {
    if (!request.receipt && await this.#mayHaveApplied(request, cause)) {
      return new EndpointError(`refused the write, which seems to have applied: ${messageOf(cause)}`, { cause });
    }
    const changes = await this.#changesAfter(request, cause);
    if (!changes) return cause;
    const refusal = translate(cause);
    return nextTry(request, messageOf(refusal), changes, refusal);
  }

  /**
   * Without a receipt, the keys are read after two refusals. When its quota runs out during a request, etcd applies it
   * and still reports no space. And after a refused token, the write would be sent again.
   */
  async #mayHaveApplied(request: SentRequest<WriteJob>, cause: unknown): Promise<boolean> {
    if (!says(cause, NO_SPACE) && !this.#isCuredByLogin(cause)) return false;
    return await request.looksApplied(this.member).catch((error) => !says(error, PERMISSION_DENIED));
  }

  /** How another request could succeed, or `undefined` if none could. */
  async #changesAfter({ jobs, receipt }: SentRequest<WriteJob>, cause: unknown): Promise<Changes | undefined> {
    const asBefore = { mostSharing: jobs[0].mostSharing, withoutReceipt: jobs[0].isWithoutReceipt };
    if (this.#isCuredByLogin(cause)) return asBefore;
    if (says(cause, LEASE_GONE)) {
      this.receipts.forgetLease();
      this.leases.forgetAll();
      return asBefore;
    }
    if (says(cause, PERMISSION_DENIED)) {
      if (!receipt) this.receipts.doubtDenial();
      else if (await this.receipts.areDenied(this.member, jobs[0].key)) return asBefore;
    }
    if (jobs.length > 1 && mayConcernOnlySome(cause)) {
      // Halving finds the jobs that the refusal meant, so that the others go through.
      this.member.limits.learnFrom(cause, jobs, RECEIPT_OPERATIONS);
      return { mostSharing: Math.ceil(jobs.length / 2) };
    }
    if (receipt && jobs.length === 1 && mayFitWithoutReceipt(jobs[0], cause)) return { withoutReceipt: true };
  }

  #isCuredByLogin(cause: unknown): boolean {
    return this.member.hasPassword && says(cause, STALE_TOKEN);
  }
}

/** With no receipt to ask, etcd's word on the copy that it saw is all that there is. */
function nextTry({ receipt }: SentRequest<WriteJob>, message: string, changes: Changes, cause?: unknown): NextTry {
  return new NextTry(message, changes, { cause, notApplied: !receipt });
}

/** Deleting must work with the quota full, and a lone write that just fits a server's limits must not be refused. */
function mayFitWithoutReceipt(job: WriteJob, error: unknown): boolean {
  if (says(error, NO_SPACE)) return job.onlyDeletes;
  return job instanceof KeyWrite && (says(error, TOO_MANY_BYTES) || says(error, TOO_MANY_OPERATIONS));
}
