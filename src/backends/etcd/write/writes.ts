/**
 * Writes to etcd. Each call becomes a `WriteJob`. {@linkcode Writes} puts the jobs that wait at one moment into one
 * request, with a receipt that makes it apply at most once and tells afterwards whether it did. A job leaves once. Where
 * another request could do better, `refusals.ts` says how, and the guard settles the job and sends it again.
 *
 * @module
 */
import type { Attempt, Receipt, Settlement } from "../../../../ordering/attempt.ts";
import { isGrpcError } from "../../../../ordering/etcd.ts";
import { DEFAULT_TIMEOUT_MS } from "../../../../ordering/options.ts";
import { newest, type Reply } from "../../../../ordering/revision.ts";
import type { Endpoint } from "../../../../ordering/sticky_endpoints.ts";
import { EndpointError } from "../../../errors.ts";
import { replacedError } from "../../../transport/http2_connection.ts";
import { Coalescer, onAllAbandoned, sharedAttempt } from "../../coalescer.ts";
import type { Channel } from "../connection/channel.ts";
import { readerOf } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import { translate } from "../errors.ts";
import { Leases } from "./leases.ts";
import { changesFor } from "./next_try.ts";
import { Preflight } from "./preflight.ts";
import { RECEIPT_OPERATIONS, type RequestReceipt } from "./receipt.ts";
import type { Receipts } from "./receipts.ts";
import { Refusals, rivalsError } from "./refusals.ts";
import { type CallOnce, sendRequest } from "./request.ts";
import { SentRequest } from "./sent_request.ts";
import type { WriteJob } from "./write_job.ts";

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
  readonly #context: WriteContext;
  readonly #preflight: Preflight;
  readonly #refusals: Refusals;
  readonly #firstTries: Coalescer<WriteJob>;
  /** These have waited once already. Among new jobs, they could also meet a failing one every time. */
  readonly #nextTries: Coalescer<WriteJob>;

  constructor(member: Member, context: WriteContext) {
    this.leases = new Leases(member);
    this.#member = member;
    this.#context = context;
    this.#preflight = new Preflight(member);
    this.#refusals = new Refusals(member, context.receipts, this.leases);
    this.#firstTries = new Coalescer(member.limits, context.coalesce, this.#send, RECEIPT_OPERATIONS);
    this.#nextTries = new Coalescer(member.limits, context.coalesce, this.#send, RECEIPT_OPERATIONS);
  }

  submit<R extends Reply>(job: WriteJob<R>, fences: readonly string[] | undefined): Promise<R> {
    const changes = changesFor(job.attempt);
    const queue = changes ? this.#nextTries : this.#firstTries;
    job.fences = fences;
    job.width += fences?.length ?? 0;
    job.isWithoutReceipt = changes?.withoutReceipt ?? false;
    job.mostSharing = job.isWithoutReceipt ? 1 : changes?.mostSharing ?? Infinity;
    const hasReceipt = this.#context.receipts.areOn && !job.isWithoutReceipt;
    if (hasReceipt) job.attempt.receipt = new JobReceipt(job, this, this.#context);
    try {
      const checking = this.#preflight.check(job.key, job.attempt, hasReceipt ? undefined : MAX_SILENCE_MS);
      const preparing = checking ? checking.then(() => job.prepare()) : job.prepare();
      if (preparing) preparing.then(() => queue.add(job), (error) => job.fail(error));
      else queue.add(job);
    } catch (error) {
      job.fail(error);
    }
    return job.reply;
  }

  /** Finds out through this member what became of a job, which may have been given to another. */
  async settle(job: WriteJob, attempt: Attempt): Promise<Settlement> {
    if (job.request?.appliedAt === undefined) {
      job.request?.leaveSilentChannel(this.#member);
      // An unsent job is about to move to this member, so make sure first that the member answers.
      await this.#preflight.check(job.key, attempt, job.request ? undefined : 0);
    }
    job.isWithdrawn = true;
    const reply = job.result ?? (job.request && await this.#replyAfter(job.request, job, attempt));
    return { revision: newest(attempt.minRevision, reply?.revision ?? "0"), reply };
  }

  async #replyAfter(request: SentRequest<WriteJob>, job: WriteJob, attempt: Attempt): Promise<Reply | undefined> {
    const appliedAt = await request.settle(this.#member);
    if (job.result) return job.result;
    if (appliedAt === null) return job.onRefusal(request.refusal);
    return await job.recover(appliedAt, readerOf(this.#member, { needsLeader: true, attempt }));
  }

  readonly #send = async (waiting: WriteJob[]): Promise<void> => {
    const { receipts } = this.#context;
    const member = this.#member;
    let receipt: RequestReceipt | undefined;
    try {
      if (receipts.areOn && !waiting[0].isWithoutReceipt) {
        const deadline = latestDeadline(waiting);
        receipt = receipts.take(member, deadline) ?? await receipts.acquire(member, deadline);
      }
      // The channel may have been replaced while the jobs waited. They keep their places in the queue.
      const checking = this.#preflight.check(waiting[0].key, waiting[0].attempt);
      if (checking) await checking;
    } catch (error) {
      receipt?.onNeverRun();
      return failAll(waiting, error);
    }
    failAll(waiting.filter(({ isWithdrawn }) => isWithdrawn), WITHDRAWN);
    const jobs = waiting.filter(({ attempt, isWithdrawn }) => !attempt.abandoned && !isWithdrawn);
    const { channel } = member;
    if (jobs.length > 0 && channel) return await this.#sendOn(channel, jobs, receipt);
    receipt?.onNeverRun();
    if (jobs.length > 0) failAll(jobs, replacedError());
  };

  async #sendOn(channel: Channel, jobs: WriteJob[], receipt: RequestReceipt | undefined): Promise<void> {
    const sent = new SentRequest(jobs, receipt, channel, this.#preflight.revision);
    const onSend = () => this.#markSent(sent);
    const options = { needsLeader: true, isWrite: true, attempt: sharedAttempt(jobs), onSend };
    const call: CallOnce = (method, request) => this.#member.callOnce(method, request, options, channel);
    try {
      const undecided = await sendRequest(call, jobs, receipt);
      sent.isAnswered = true;
      if (undecided.length > 0) failAll(undecided, rivalsError(sent, undecided));
    } catch (error) {
      sent.isAnswered = !(error instanceof EndpointError) || isGrpcError(error.cause);
      if (isGrpcError(error)) sent.refusal = error;
      if (!jobs[0].request) receipt?.onNeverRun();
      await this.#refusals.fail(sent, error);
    }
    // The slot is kept until the guard has settled each job, or every caller has given up.
    if (receipt && receipt.appliedAt === undefined) onAllAbandoned(jobs, () => receipt.release());
  }

  /** Receipts may have been turned on or off while a job waited. */
  #markSent(request: SentRequest<WriteJob>): void {
    for (const job of request.jobs) {
      const { attempt } = job;
      job.request = request;
      attempt.sent = true;
      if (!request.receipt) attempt.receipt = undefined;
      else attempt.receipt ??= new JobReceipt(job, this, this.#context);
    }
  }
}

/** A job's receipt as the guard sees it. */
class JobReceipt implements Receipt {
  readonly isConclusive = true;

  constructor(private readonly job: WriteJob, private readonly own: Writes, private readonly context: WriteContext) {}

  async settle({ name }: Endpoint, attempt: Attempt): Promise<Settlement> {
    try {
      return await (this.context.writesOf(name) ?? this.own).settle(this.job, attempt);
    } catch (error) {
      throw translate(error);
    }
  }
}

/** One error for all, since a burst may withdraw many jobs. */
const WITHDRAWN = new EndpointError("was too slow to apply the write", { transient: true });

function failAll(jobs: readonly WriteJob[], error: unknown): void {
  for (const job of jobs) job.fail(error);
}

function latestDeadline(jobs: readonly WriteJob[]): number {
  let latest = 0;
  for (const { attempt } of jobs) latest = Math.max(latest, attempt.deadline ?? performance.now() + DEFAULT_TIMEOUT_MS);
  return latest;
}
