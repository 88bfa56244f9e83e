/**
 * Writes to Postgres. Those that are waiting at one moment share one call of the schema's `write`, and so one commit.
 * Each such request has a receipt, by which the guard settles a lost reply.
 *
 * @module
 */
import type { Receipt } from "../../../../ordering/attempt.ts";
import { lostWritesError } from "../../../../ordering/floor.ts";
import { messageOf } from "../../../../ordering/quote.ts";
import { isOlder, newest, type Reply } from "../../../../ordering/revision.ts";
import { TryAgainError } from "../../../../ordering/try_again.ts";
import { EndpointError, TooLargeError } from "../../../errors.ts";
import { fencedError } from "../../../record.ts";
import { Coalescer, sharedAttempt } from "../../coalescer.ts";
import type { Connection } from "../connection/connection.ts";
import type { Host } from "../connection/host.ts";
import type { State } from "../connection/state.ts";
import { asBigint, WITHHELD } from "../schema/statements.ts";
import { encodeJobs, encodeLonePut, type WriteJob } from "./jobs.ts";
import { Receipts, type RequestReceipt, type Verdict } from "./receipts.ts";

/** Commits take turns on the server, so a third request would gain nothing unless the others are stuck. */
const LIMITS = { operations: 256, bytes: 1024 * 1024, queueMs: 500 };
/** Well within what `jsonb` and a JavaScript string can hold. */
const LARGEST_JOB_MIB = 64;
const TOO_LARGE = `The write is larger than the Postgres backend's limit of ${LARGEST_JOB_MIB} MiB`;

/** The writes to one host. */
export class Writes {
  readonly #host: Host;
  readonly #onWrite: () => void;
  readonly #receipts: Receipts;
  readonly #coalescer: Coalescer<WriteJob>;

  constructor(host: Host, onWrite: () => void) {
    this.#host = host;
    this.#onWrite = onWrite;
    this.#receipts = new Receipts(host);
    this.#coalescer = new Coalescer(LIMITS, host.settings.coalesce, this.#send);
  }

  submit<R extends Reply>(job: WriteJob<R>): Promise<R> {
    job.attempt.sent = false;
    const isTooLarge = job.bytes > LARGEST_JOB_MIB * 1024 * 1024;
    const obstacle = isTooLarge ? new TooLargeError(TOO_LARGE) : this.#host.obstacleToWrites();
    if (obstacle) job.reject(obstacle);
    else this.#coalescer.add(job);
    return job.reply;
  }

  readonly #send = async (jobs: WriteJob[]): Promise<void> => {
    try {
      await this.#host.use(sharedAttempt(jobs), (connection) => this.#sendOn(connection, jobs));
    } catch (error) {
      for (const job of jobs) job.reject(error);
    }
  };

  async #sendOn(connection: Connection, waiting: WriteJob[]): Promise<void> {
    const host = this.#host;
    await host.requireWritable(connection);
    const obstacle = host.obstacleToWrites();
    if (obstacle) throw obstacle;
    const receipt = this.#receipts.reuse() ?? await this.#receipts.open(connection);
    // What is known of the host may be from before another client began a new epoch.
    if (waiting.some((job) => objection(job, host.state!))) await host.callOn(connection, "status", []);
    const checked = host.state!;
    const jobs: WriteJob[] = [];
    for (const job of waiting) {
      const error = job.attempt.abandoned || connection.isBroken ? leftOver() : objection(job, checked);
      if (error) job.reject(error);
      else jobs.push(job);
    }
    if (waiting.length > jobs.length && objection(waiting[0], checked)) host.renewal.replaceAll();
    if (jobs.length === 0) return this.#receipts.giveBack(receipt);

    let floor = "0";
    jobs.forEach((job, index) => {
      floor = newest(floor, job.attempt.minRevision);
      job.attempt.receipt = new JobReceipt(host, receipt, job, index);
      job.attempt.sent = true;
    });
    const { historyRevisions, historyBytes } = host.settings;
    const put = connection.hasShortcuts ? encodeLonePut(jobs) : undefined;
    const work = put ?? encodeJobs(jobs);
    const values = [asBigint(floor), receipt.id, receipt.sequence, ...work, historyRevisions, historyBytes];
    const { state, rows: [[, json]] } = await host.callOn(connection, put ? "put_alone" : "write", values, checked);

    // To the first release's functions, a request that a proxy has repeated has no outcomes, although it applied.
    const mustAsk = json === null || json === WITHHELD;
    const verdict = mustAsk ? await receipt.settleOn(host, connection) : { state, outcomes: JSON.parse(json) };
    receipt.verdict = verdict;
    if (isOlder(verdict.state.revision, floor)) host.renewal.afterStaleAnswer(verdict.state);
    jobs.forEach((job, index) => answer(job, index, verdict, receipt));
    if (verdict.outcomes.length === 0) return this.#receipts.forget();
    this.#receipts.giveBack(receipt);
    this.#onWrite();
  }
}

/** Why a job must not go to a host. The server then makes sure that it has these epochs, and the floor's revision. */
function objection({ attempt }: WriteJob, { cluster, epochs }: State, revision = attempt.minRevision): unknown {
  try {
    attempt.identify(cluster, { revision, epochs });
  } catch (error) {
    return error;
  }
}

function answer(job: WriteJob, index: number, { state, outcomes }: Verdict, receipt: RequestReceipt): void {
  const { attempt } = job;
  const outcome = outcomes[index];
  if (outcome === null) return job.reject(fencedError());
  if (!outcome) return job.reject(isOlder(state.revision, attempt.minRevision) ? lacksFloor() : leftOver());
  try {
    if (!attempt.abandoned) attempt.identify(state.cluster, state);
    job.resolve(job.replyTo(outcome));
  } catch (cause) {
    // The floor has meanwhile moved to another history, and only the primary of that one can tell what counts.
    receipt.isInDoubt = true;
    job.reject(new EndpointError(messageOf(cause), { cause }));
  }
}

function leftOver(): TryAgainError {
  return new TryAgainError("left the write for another request");
}

function lacksFloor(): EndpointError {
  return new EndpointError(lostWritesError().message, { hasOtherHistory: true });
}

/** One job's share of its request's receipt. */
class JobReceipt implements Receipt {
  readonly isConclusive = true;

  constructor(
    private readonly host: Host,
    private readonly request: RequestReceipt,
    private readonly job: WriteJob,
    private readonly index: number,
  ) {}

  async settle(...[{ name }, attempt]: Parameters<Receipt["settle"]>): ReturnType<Receipt["settle"]> {
    const { request, job, index } = this;
    // A job that was fenced changed nothing, and is refused again when it is sent again.
    if (request.verdict && !request.verdict.outcomes[index]) return { revision: attempt.minRevision };
    const isAnswered = request.verdict && !objection(job, request.verdict.state, request.verdict.state.revision);
    const host = this.host.all.find((host) => host.name === name)!;
    const { state, outcomes } = isAnswered ? request.verdict! : await request.settle(host, attempt);
    const outcome = outcomes[index];
    return { revision: state.revision, reply: outcome ? job.replyTo(outcome) : undefined };
  }
}
