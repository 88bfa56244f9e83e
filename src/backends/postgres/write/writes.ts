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
import { EndpointError, TooLargeError } from "../../../errors.ts";
import { fencedError } from "../../../record.ts";
import { Coalescer, sharedAttempt } from "../../coalescer.ts";
import type { Connection } from "../connection/connection.ts";
import type { Host } from "../connection/host.ts";
import type { State } from "../connection/state.ts";
import { asBigint } from "../schema/statements.ts";
import { encodeJobs, type Outcome, type WriteJob } from "./jobs.ts";
import { Receipts, type RequestReceipt } from "./receipts.ts";

/** Commits take turns on the server, so a third request would gain nothing unless the others are stuck. */
const LIMITS = { operations: 256, bytes: 4 * 1024 * 1024, queueMs: 500 };
/** Well within what `jsonb` and a JavaScript string can hold. */
const LARGEST_JOB_MIB = 64;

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
    if (job.bytes <= LARGEST_JOB_MIB * 1024 * 1024) this.#coalescer.add(job);
    else {job.reject(
        new TooLargeError(`The write is larger than the Postgres backend's limit of ${LARGEST_JOB_MIB} MiB`),
      );}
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
    if (host.role !== "primary") await host.requirePrimary(connection);
    const receipt = await this.#receipts.take(connection);
    // What is known of the host may be from before another client began a new epoch.
    if (waiting.some((job) => objection(job, host.state!))) await host.callOn(connection, "status", []);
    const checked = host.state!;
    const jobs = waiting.filter((job) => {
      const error = job.attempt.abandoned ? notApplied() : objection(job, checked);
      return !error || job.reject(error);
    });
    if (jobs.length === 0) return this.#receipts.giveBack(receipt);

    let floor = "0";
    jobs.forEach((job, index) => {
      floor = newest(floor, job.attempt.minRevision);
      job.attempt.receipt = new JobReceipt(host, receipt, job, index);
      job.attempt.sent = true;
    });
    const { historyRevisions, historyBytes } = host.settings;
    const values = [asBigint(floor), receipt.id, receipt.sequence, ...encodeJobs(jobs), historyRevisions, historyBytes];
    const { state, rows: [[, json]] } = await host.callOn(connection, "write", values, checked);

    const outcomes: Outcome[] = json === null ? [] : JSON.parse(json);
    jobs.forEach((job, index) => answer(job, outcomes[index], state, receipt));
    if (json === null) return;
    this.#receipts.giveBack(receipt);
    this.#onWrite();
  }
}

/** Why a job must not go to a host. The server then makes sure that it has these epochs, and the floor's revision. */
function objection({ attempt }: WriteJob, { cluster, epochs }: State): unknown {
  try {
    attempt.identify(cluster, { revision: attempt.minRevision, epochs });
  } catch (error) {
    return error;
  }
}

function answer(job: WriteJob, outcome: Outcome | undefined, state: State, receipt: RequestReceipt): void {
  const { attempt } = job;
  if (outcome === null) return job.reject(fencedError());
  if (!outcome) return job.reject(isOlder(state.revision, attempt.minRevision) ? lostWritesError() : notApplied());
  try {
    if (!attempt.abandoned) attempt.identify(state.cluster, state);
    job.resolve(job.replyTo(outcome));
  } catch (cause) {
    // The floor has meanwhile moved to another history, and only the primary of that one can tell what counts.
    receipt.isInDoubt = true;
    job.reject(new EndpointError(messageOf(cause), { cause }));
  }
}

function notApplied(): EndpointError {
  return new EndpointError("left the write for another request", { notApplied: true, transient: true });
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
    const { state, outcomes } = await this.request.settle(this.host.all.find((host) => host.name === name)!, attempt);
    // A job that was fenced changed nothing, and is refused again when it is sent again.
    const outcome = outcomes?.[this.index];
    return { revision: state.revision, reply: outcome ? this.job.replyTo(outcome) : undefined };
  }
}
