/**
 * Writes to etcd, and the leases that give entries their TTLs.
 *
 * @module
 */
import type { Attempt } from "../../../../ordering/attempt.ts";
import { headerOf, says } from "../../../../ordering/etcd.ts";
import { isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import type { Write, WriteReply } from "../../../backend.ts";
import { EndpointError } from "../../../errors.ts";
import { meets } from "../../../record.ts";
import { type RequestOptions, SHARED_REQUEST } from "../connection/channel.ts";
import { Coalescer, type RequestLimits, sendInHalves, sharedAttempt } from "../connection/coalescer.ts";
import { checkReplyCount, mayConcernOnlySome, readRanges, repliesOf, replyOf, transact } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import { malformed, NO_SPACE } from "../errors.ts";
import type { Keys } from "../keys.ts";
import { DELETE_RANGE, PUT } from "../wire/methods.ts";
import type { DeleteResponse, TxnResponse } from "../wire/responses.ts";
import type { Preflight } from "./preflight.ts";
import { WriteJob } from "./write_job.ts";

/**
 * Writes of single keys. Those that share a request share one flat transaction: if every expectation holds, all apply;
 * if not, none does, the reply shows which failed, and the others go again. One nested transaction each would save
 * that second trip, but many etcd releases check neither permissions nor the quota inside nested transactions.
 */
export class Writes {
  readonly #member: Member;
  readonly #preflight: Preflight;
  readonly #keys: Keys;
  readonly #limits: RequestLimits;
  readonly #coalescer: Coalescer<WriteJob>;

  constructor(member: Member, preflight: Preflight, keys: Keys, limits: RequestLimits, coalesce: boolean) {
    this.#member = member;
    this.#preflight = preflight;
    this.#keys = keys;
    this.#limits = limits;
    this.#coalescer = new Coalescer(limits, coalesce, this.#send);
  }

  write(write: Write, key: string, lease: string | undefined, attempt: Attempt): Promise<WriteReply> {
    const job = new WriteJob(write, key, lease, attempt);
    this.#coalescer.add(job);
    return job.reply;
  }

  readonly #send = async (waiting: WriteJob[]): Promise<void> => {
    const jobs = waiting.filter((job) => !job.attempt.abandoned);
    if (jobs.length === 0) return;
    markSent(jobs, true);
    try {
      const others = await this.#apply(jobs, { needsLeader: true, isWrite: true, attempt: sharedAttempt(jobs) });
      markSent(others, false);
      await this.#send(others);
    } catch (refusal) {
      const error = says(refusal, NO_SPACE) ? await this.#ruleOutEffect(jobs, refusal) : refusal;
      if (jobs.length === 1 || !mayConcernOnlySome(error)) return jobs.forEach((job) => job.reject(error));
      this.#limits.learnFrom(error, jobs);
      markSent(jobs, false);
      await sendInHalves(jobs, this.#send);
    }
  };

  /** Settles the jobs that the reply decides, and returns those that only shared another's failed expectation. */
  async #apply(jobs: WriteJob[], options: RequestOptions): Promise<WriteJob[]> {
    const conditional = jobs.filter((job) => job.write.expect !== undefined || job.fence);
    if (jobs.length === 1 && conditional.length === 0) {
      jobs[0].resolve(await this.#applyBare(jobs[0], options));
      return [];
    }

    const response = await transact(this.#member, {
      compare: conditional.flatMap((job) => job.compares(this.#keys)),
      success: jobs.map((job) => job.operation()),
      failure: conditional.map(({ key }) => ({ request_range: { key } })),
    }, options);
    const { revision } = headerOf(response);
    if (response.succeeded) {
      this.#successReplies(jobs, response, revision).forEach((reply, i) => jobs[i].resolve(reply));
      return [];
    }

    const failed = new Set<WriteJob>();
    repliesOf(response, "response_range", conditional.length).forEach(({ kvs: [kv] }, i) => {
      const job = conditional[i];
      const record = kv && this.#keys.record(kv);
      if (!job.fence && meets(record, job.write.expect)) return;
      failed.add(job);
      job.resolve({ applied: false, revision, record });
    });
    if (failed.size === 0) throw malformed("the transaction failed although every condition holds");
    return jobs.filter((job) => !failed.has(job));
  }

  /**
   * Applies one write without a transaction. That is cheaper, and etcd 3.4 takes no other deletion with its quota full.
   */
  async #applyBare(job: WriteJob, options: RequestOptions): Promise<WriteReply> {
    const { request_put: put, request_delete_range: deletion } = job.operation();
    if (put) return { applied: true, revision: headerOf(await this.#member.call(PUT, put, options)).revision };
    const response = await this.#member.call(DELETE_RANGE, deletion!, options);
    return this.#deletionReply(job, response, headerOf(response).revision);
  }

  #successReplies(jobs: WriteJob[], response: TxnResponse, revision: Revision): WriteReply[] {
    checkReplyCount(response, jobs.length);
    return response.responses.map((reply, i) => {
      if (jobs[i].write.type === "delete") {
        return this.#deletionReply(jobs[i], replyOf(reply, "response_delete_range"), revision);
      }
      replyOf(reply, "response_put");
      return { applied: true, revision };
    });
  }

  #deletionReply({ write }: WriteJob, response: DeleteResponse, revision: Revision): WriteReply {
    const [last] = response.prev_kvs;
    if (last ? response.deleted !== "1" : response.deleted !== "0" || write.expect) {
      throw malformed("a deletion does not say what it removed");
    }
    return { applied: last !== undefined, revision, record: last && this.#keys.record(last) };
  }

  /**
   * Checks that a write refused for lack of space was not applied. When the quota runs out between its two checks of
   * it, etcd applies the request and reports no space anyway.
   */
  async #ruleOutEffect(jobs: WriteJob[], refusal: unknown): Promise<unknown> {
    const puts = jobs.filter((job) => job.write.type === "put");
    const looksApplied = async ({ write, key, attempt }: WriteJob) => {
      const { ranges: [{ kvs: [kv] }] } = await readRanges(this.#member, [{ key, keys_only: true }], SHARED_REQUEST);
      if (write.type === "delete") return kv === undefined;
      return kv !== undefined && isOlder(newest(attempt.minRevision, this.#preflight.revision), kv.mod_revision);
    };
    const signs = await Promise.all((puts.length > 0 ? puts : jobs).map(looksApplied)).catch(() => [true]);
    return signs.includes(true)
      ? new EndpointError("etcd's quota ran out during the write", { cause: refusal })
      : refusal;
  }
}

function markSent(jobs: readonly WriteJob[], sent: boolean): void {
  for (const { attempt } of jobs) attempt.sent = sent;
}
