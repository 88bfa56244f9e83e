/**
 * Writes to etcd. Each call becomes a `WriteJob`. {@linkcode Writes} puts the jobs that wait at one moment into one
 * request, with a receipt that makes it apply at most once and tells afterwards whether it did.
 *
 * @module
 */
import type { Attempt, Receipt, Settlement } from "../../../../ordering/attempt.ts";
import { FUTURE_REVISION, isGrpcError, PERMISSION_DENIED, says } from "../../../../ordering/etcd.ts";
import { DEFAULT_TIMEOUT_MS } from "../../../../ordering/options.ts";
import { newest, type Reply } from "../../../../ordering/revision.ts";
import type { Endpoint } from "../../../../ordering/sticky_endpoints.ts";
import { EndpointError, OutcomeUnknownError } from "../../../errors.ts";
import { type Channel, type RequestOptions, SHARED_REQUEST } from "../connection/channel.ts";
import { Coalescer, onAllAbandoned, sendInHalves, sharedAttempt } from "../../coalescer.ts";
import { mayConcernOnlySome, readRanges } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import type { RequestLimits } from "../connection/request_limits.ts";
import { LEASE_GONE, NO_SPACE, TOO_MANY_BYTES, TOO_MANY_OPERATIONS } from "../errors.ts";
import { KeyWrite } from "./key_write.ts";
import { Leases } from "./leases.ts";
import { Preflight } from "./preflight.ts";
import type { RequestReceipt } from "./receipt.ts";
import type { Receipts } from "./receipts.ts";
import { sendRequest } from "./request.ts";
import type { ReadRanges, WriteJob } from "./write_job.ts";

/** What a receipt takes of etcd's limit on operations: its put, and the cancellation nested in the failure branch. */
const RECEIPT_OPERATIONS = 2;
/** A write without a receipt cannot be risked on a connection that has been silent for longer. */
const MAX_SILENCE_MS = 1000;

/** What the endpoints of one cluster share. */
export interface WriteContext {
  readonly receipts: Receipts;
  readonly coalesce: boolean;
  /** The writes of the endpoint with this name. */
  writesOf(endpoint: string): Writes | undefined;
}

/** The writes to one member. */
export class Writes {
  readonly leases: Leases;
  readonly #member: Member;
  readonly #limits: RequestLimits;
  readonly #context: WriteContext;
  readonly #preflight: Preflight;
  readonly #coalescer: Coalescer<WriteJob>;

  constructor(member: Member, limits: RequestLimits, context: WriteContext) {
    this.leases = new Leases(member);
    this.#member = member;
    this.#limits = limits;
    this.#context = context;
    this.#preflight = new Preflight(member);
    this.#coalescer = new Coalescer(limits, context.coalesce, this.#send, RECEIPT_OPERATIONS);
  }

  submit<R extends Reply>(job: WriteJob<R>, fences: readonly string[] | undefined): Promise<R> {
    const { areOn } = this.#context.receipts;
    job.fences = fences;
    job.width += fences?.length ?? 0;
    if (areOn) job.attempt.receipt = new JobReceipt(job, this, this.#context);
    try {
      const checking = this.#preflight.check(job.key, job.attempt, areOn ? undefined : MAX_SILENCE_MS);
      const preparing = checking ? checking.then(() => job.prepare()) : job.prepare();
      if (preparing) preparing.then(() => this.#coalescer.add(job), (error) => job.fail(error));
      else this.#coalescer.add(job);
    } catch (error) {
      job.fail(error);
    }
    return job.reply;
  }

  /** Finds out through this member what became of a job, which may have been given to another. */
  async settle(job: WriteJob, attempt: Attempt): Promise<Settlement> {
    // The channel that has kept the write's reply would keep this one too. Behind a balancer, the next may do better.
    if (job.receipt && job.receipt.appliedAt === undefined && job.channel === this.#member.channel) {
      job.channel?.retire(new EndpointError("left a write unanswered", { transient: true }));
    }
    // An unsent job is about to move to this member, so make sure first that the member answers.
    await this.#preflight.check(job.key, attempt, job.receipt === undefined ? 0 : undefined);
    job.isWithdrawn = true;
    if (job.receipt === null && !job.result) throw new OutcomeUnknownError("The write was sent without a receipt");
    const options = { needsLeader: true, attempt };
    const appliedAt = job.receipt && await this.#settleRequest(job.receipt, options);
    const reply = job.result ?? (appliedAt ? await job.recover(appliedAt, this.#reader(options)) : undefined);
    return { revision: newest(attempt.minRevision, reply?.revision ?? "0"), reply };
  }

  async #settleRequest(receipt: RequestReceipt, options: RequestOptions) {
    try {
      return await receipt.settle(this.#member, options);
    } catch (error) {
      // With the quota full, a request can no longer be cancelled, but one that has run can still be found.
      if (says(error, NO_SPACE)) await receipt.read(this.#member, options, false);
      if (receipt.appliedAt === undefined) throw error;
      return receipt.appliedAt;
    }
  }

  readonly #send = async (waiting: WriteJob[], withReceipt = this.#context.receipts.areOn): Promise<void> => {
    const { receipts } = this.#context;
    let receipt: RequestReceipt | undefined;
    try {
      const deadline = latestDeadline(waiting);
      if (withReceipt) {
        receipt = receipts.take(this.#member, deadline) ?? await receipts.acquire(this.#member, deadline);
      }
    } catch (error) {
      return waiting.forEach((job) => job.fail(error));
    }
    const { channel } = this.#member, jobs = waiting.filter((job) => markSent(job, receipt, channel));
    if (jobs.length === 0) return receipt?.onRefused();

    let undecided: WriteJob[];
    try {
      const options = { needsLeader: true, isWrite: true, attempt: sharedAttempt(jobs) };
      undecided = await sendRequest(this.#member, jobs, receipt, options);
    } catch (error) {
      const cause = says(error, NO_SPACE) ? await this.#ruleOutEffect(jobs, receipt, error) : error;
      // An error leaves the slot as it was, so a copy of the request could apply once the cause has gone.
      if (mayPassLater(cause)) await receipt?.settle(this.#member, SHARED_REQUEST).catch(() => {});
      if (receipt?.appliedAt) return await this.#recover(jobs, receipt.appliedAt);
      return await (isReplyLost(cause) ? this.#onLost(jobs, receipt, cause) : this.#onRefused(jobs, receipt, cause));
    }
    if (undecided.length === 0) return;
    // A copy of the request got there first, as when a proxy repeats it.
    if (receipt?.appliedAt) return await this.#recover(undecided, receipt.appliedAt);
    receipt?.release();
    await this.#send(markUnsent(undecided));
  };

  /** The guard settles each job. Its slot is kept until then, or until every caller has given up. */
  #onLost(jobs: WriteJob[], receipt: RequestReceipt | undefined, error: unknown): void {
    if (receipt) onAllAbandoned(jobs, () => receipt.release());
    for (const job of jobs) job.fail(error);
  }

  /** Deals with a request that certainly had no effect. */
  async #onRefused(jobs: WriteJob[], receipt: RequestReceipt | undefined, error: unknown): Promise<void> {
    const { receipts } = this.#context;
    receipt?.onRefused();
    markUnsent(jobs);
    if (says(error, LEASE_GONE)) {
      receipts.forgetLease();
      this.leases.forgetAll();
      if (receipt && !jobs.some((job) => job.hasLeases)) return await this.#send(jobs);
      error = new EndpointError("a shared lease was revoked", { cause: error, notApplied: true });
    }
    if (receipt && says(error, PERMISSION_DENIED) && await receipts.areDenied(this.#member)) {
      return await this.#send(jobs, false);
    }
    if (jobs.length > 1 && mayConcernOnlySome(error)) {
      this.#limits.learnFrom(error, jobs, RECEIPT_OPERATIONS);
      return await sendInHalves(jobs, this.#send);
    }
    if (receipt && jobs.length === 1 && mayFitWithoutReceipt(jobs[0], error)) return await this.#send(jobs, false);
    for (const job of jobs) {
      const result = job.onRefusal(error);
      if (result) job.finish(result);
      else job.fail(error);
    }
  }

  /** Finishes jobs that are known to have applied, although no reply says so. */
  async #recover(jobs: WriteJob[], revision: string): Promise<void> {
    await Promise.all(jobs.map(async (job) => {
      try {
        job.finish(await job.recover(revision, this.#reader(SHARED_REQUEST)));
      } catch (cause) {
        job.fail(new EndpointError("the result of the write could not be read", { cause }));
      }
    }));
  }

  /**
   * Checks that a request refused for lack of space was not applied. When the quota runs out between its two checks of
   * it, etcd applies the request and reports no space anyway.
   */
  async #ruleOutEffect(jobs: WriteJob[], receipt: RequestReceipt | undefined, refusal: unknown): Promise<unknown> {
    const puts = jobs.filter((job) => !job.onlyDeletes), read = this.#reader(SHARED_REQUEST);
    const looksApplied = (job: WriteJob) =>
      job.looksApplied(newest(job.attempt.minRevision, this.#preflight.revision), read);
    const mayHaveApplied = receipt
      ? receipt.read(this.#member, SHARED_REQUEST, true).then(() => receipt.appliedAt !== null)
      : Promise.all((puts.length > 0 ? puts : jobs).map(looksApplied)).then((signs) => signs.includes(true));
    if (!await mayHaveApplied.catch(() => true)) return refusal;
    return new EndpointError("etcd's quota ran out during the write", { cause: refusal });
  }

  #reader(options: RequestOptions): ReadRanges {
    return async (...requests) => (await readRanges(this.#member, requests, options)).ranges;
  }
}

/** A job's receipt as the guard sees it. */
class JobReceipt implements Receipt {
  readonly isConclusive = true;

  constructor(private readonly job: WriteJob, private readonly own: Writes, private readonly context: WriteContext) {}

  settle({ name }: Endpoint, attempt: Attempt): Promise<Settlement> {
    return (this.context.writesOf(name) ?? this.own).settle(this.job, attempt);
  }
}

/** Puts a job in a request that is about to leave, unless its caller no longer wants it there. */
function markSent(job: WriteJob, receipt: RequestReceipt | undefined, channel: Channel | undefined): boolean {
  if (job.attempt.abandoned) return false;
  if (job.isWithdrawn) {
    job.fail(new EndpointError("was too slow to apply the write", { notApplied: true, transient: true }));
    return false;
  }
  job.receipt = receipt ?? null;
  job.channel = channel;
  if (!receipt) job.attempt.receipt = undefined;
  return job.attempt.sent = true;
}

function markUnsent(jobs: WriteJob[]): WriteJob[] {
  for (const job of jobs) {
    job.receipt = undefined;
    job.attempt.sent = false;
  }
  return jobs;
}

function latestDeadline(jobs: readonly WriteJob[]): number {
  let latest = 0;
  for (const { attempt } of jobs) latest = Math.max(latest, attempt.deadline ?? performance.now() + DEFAULT_TIMEOUT_MS);
  return latest;
}

/** Whether a request that failed may have been applied all the same. */
function isReplyLost(error: unknown): boolean {
  return error instanceof EndpointError ? !error.notApplied : !isGrpcError(error);
}

/** Whether a refusal depends on state: on a large commit's conditions, or on the user's role. */
function mayPassLater(error: unknown): boolean {
  return says(error, FUTURE_REVISION) || says(error, PERMISSION_DENIED);
}

/** Deleting must work with the quota full, and a lone write that just fits a server's limits must not be refused. */
function mayFitWithoutReceipt(job: WriteJob, error: unknown): boolean {
  if (says(error, NO_SPACE)) return job.onlyDeletes;
  return job instanceof KeyWrite && (says(error, TOO_MANY_BYTES) || says(error, TOO_MANY_OPERATIONS));
}
