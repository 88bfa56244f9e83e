import type { Attempt } from "../../../../ordering/attempt.ts";
import { PERMISSION_DENIED, says } from "../../../../ordering/etcd.ts";
import { newest, type Revision } from "../../../../ordering/revision.ts";
import { EndpointError, OutcomeUnknownError } from "../../../errors.ts";
import { insist } from "../../../insist.ts";
import { type Channel, SHARED_REQUEST } from "../connection/channel.ts";
import { readerOf, type ReadRanges } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import { NO_SPACE } from "../errors.ts";
import type { RequestReceipt } from "./receipt.ts";

/** Jobs that ask within this time share one question. One that asks later may be a hedge, and needs its own. */
const SHARING_MS = 50;
/** A request that moved more recently is being settled because its time is up, and not because of its channel. */
const SILENT_MS = 50;

/** What a request needs to know of a job in it. */
interface Witness {
  readonly attempt: Attempt;
  readonly onlyDeletes: boolean;
  looksApplied(since: Revision, read: ReadRanges): Promise<boolean>;
}

/** A request that has left, and what is known of its fate. Its jobs share it, so that they settle it only once. */
export class SentRequest<J extends Witness> {
  /** Whether a reply has come, of whatever kind. */
  isAnswered = false;
  /** What etcd said, if it refused the request. */
  refusal: unknown = undefined;
  #question: { readonly member: Member; readonly askedAt: number; readonly answer: Promise<void> } | undefined;

  /** `checkedAt` is a revision that the cluster had before the request left. */
  constructor(
    readonly jobs: readonly J[],
    readonly receipt: RequestReceipt | undefined,
    private readonly channel: Channel,
    private readonly checkedAt: Revision,
  ) {}

  /** The revision at which it applied, or `null` if it did not and never will. Absent while unknown. */
  get appliedAt(): Revision | null | undefined {
    return this.receipt?.appliedAt;
  }

  /** A channel that has kept the request's reply would keep the next one too. Behind a balancer, another may not. */
  leaveSilentChannel(member: Member): void {
    if (this.isAnswered || this.channel !== member.channel) return;
    const movedAt = Math.max(this.jobs[0].attempt.progress?.movedAt ?? 0, this.channel.connection.listeningSince);
    if (performance.now() - movedAt < SILENT_MS) return;
    this.channel.retire(new EndpointError("left a write unanswered", { transient: true }));
  }

  /** Finds out through any member what became of the request, and cancels it if it has not applied. */
  async settle(member: Member): Promise<Revision | null> {
    const { receipt } = this;
    if (!receipt) throw new OutcomeUnknownError("The write was sent without a receipt");
    if (receipt.appliedAt === undefined) await this.#ask(member, receipt);
    if (receipt.appliedAt === undefined) throw new OutcomeUnknownError("The write's receipt cannot tell");
    return receipt.appliedAt;
  }

  /** Whether the keys suggest that it applied. This stands in where no receipt can be asked, and proves nothing. */
  async looksApplied(member: Member): Promise<boolean> {
    // A key that is missing may have been so before, so puts are the better witnesses.
    const puts = this.jobs.filter((job) => !job.onlyDeletes);
    const witnesses = puts.length > 0 ? puts : this.jobs;
    const read = readerOf(member, SHARED_REQUEST);
    const since = this.#since();
    const signs = await Promise.all(witnesses.map((job) => job.looksApplied(since, read)));
    return signs.includes(true);
  }

  /** The newest revision that is known to be from before the request. */
  #since(): Revision {
    return this.jobs.reduce((revision, { attempt }) => newest(revision, attempt.minRevision), this.checkedAt);
  }

  #ask(member: Member, receipt: RequestReceipt): Promise<void> {
    const now = performance.now();
    const last = this.#question;
    if (last?.member === member && now - last.askedAt < SHARING_MS) return last.answer;
    const answer = this.#cancel(member, receipt);
    this.#question = { member, askedAt: now, answer };
    answer.catch(() => {
      if (this.#question?.answer === answer) this.#question = undefined;
    });
    return answer;
  }

  async #cancel(member: Member, receipt: RequestReceipt): Promise<void> {
    try {
      await insist(() => receipt.cancel(member, this.#since()), forbidsCancelling);
    } catch (error) {
      if (!forbidsCancelling(error)) throw error;
      await this.#inspect(member, receipt);
      if (receipt.appliedAt === undefined && !this.refusal) throw error;
    }
  }

  /**
   * With the quota full or the role narrowed, the request cannot be cancelled, but a copy that has run can be found. If
   * none has, and etcd has refused the request itself, no later copy can apply while the cause lasts.
   */
  async #inspect(member: Member, receipt: RequestReceipt): Promise<void> {
    try {
      await receipt.read(member);
    } catch (error) {
      if (!says(error, PERMISSION_DENIED) || !this.refusal) throw error;
      if (await this.looksApplied(member)) return;
    }
    if (this.refusal && receipt.appliedAt === undefined && !receipt.isGone) receipt.onNeverRun();
  }
}

function forbidsCancelling(error: unknown): boolean {
  return says(error, NO_SPACE) || says(error, PERMISSION_DENIED);
}
