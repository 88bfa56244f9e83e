import type { Attempt } from "../../../../ordering/attempt.ts";
import { OutcomeUnknownError } from "../../../errors.ts";
import { PatientCaller } from "../connection/caller.ts";
import type { Connection } from "../connection/connection.ts";
import type { Host } from "../connection/host.ts";
import type { State } from "../connection/state.ts";
import type { Outcome } from "./jobs.ts";

/** The schema keeps a row of `receipts` for ten minutes after a use. Half leaves room for a clock that is set forward. */
const TRUSTED_MS = 5 * 60_000;
/** The jobs of one request share a question about it, until that has been silent for this long. */
const SHARED_MS = 500;
const SETTLE_MS = 3000;

/** What a host says became of a request. A job that has no outcome here has not applied and never will. */
export interface Verdict {
  readonly state: State;
  readonly outcomes: readonly Outcome[];
}

/** A question about a request, which is on its way to a host. */
interface Question {
  readonly caller: PatientCaller;
  readonly verdict: Promise<Verdict>;
}

/**
 * One request's use of a row of `receipts`. The request applies only if the row is there with a lower sequence number,
 * and leaves its own number and its outcomes in it.
 */
export class RequestReceipt {
  readonly takenAt = performance.now();
  /** Whether someone may yet ask about the request, so that the row must keep its outcomes. */
  isInDoubt = false;
  /** What the server that got the request has put in the row, once that is known. */
  verdict: Verdict | undefined;
  #questions: Map<Host, Question> | undefined;

  constructor(readonly id: string, readonly sequence: number) {}

  /** The same row, for a later request. */
  next(): RequestReceipt {
    return new RequestReceipt(this.id, this.sequence + 1);
  }

  /** Asks a host for the request's outcomes, and cancels the request if it has not run. */
  async settle(host: Host, attempt: Attempt): Promise<Verdict> {
    this.isInDoubt = true;
    const question = this.#questionTo(host);
    attempt.progress = question.caller;
    const verdict = await question.verdict;
    host.identify(attempt, verdict.state);
    return verdict;
  }

  /** The same on a connection to the primary. */
  async settleOn(host: Host, connection: Connection): Promise<Verdict> {
    const { state, rows: [[, latest, json]] } = await host.callOn(connection, "settle", [this.id, this.sequence]);
    // A row that is missing this soon was never here: a promotion lost it, and so the request too.
    const isKnown = latest === null ? performance.now() - this.takenAt < TRUSTED_MS : Number(latest) === this.sequence;
    if (!isKnown) throw new OutcomeUnknownError("The write's receipt is gone");
    return { state, outcomes: JSON.parse(json ?? "[]") };
  }

  #questionTo(host: Host): Question {
    this.#questions ??= new Map();
    const questions = this.#questions;
    const open = questions.get(host);
    if (open && performance.now() - open.caller.movedAt < SHARED_MS) return open;
    const caller = new PatientCaller(SETTLE_MS);
    const verdict = host.use(caller, async (connection) => {
      await host.requireWritable(connection);
      return await this.settleOn(host, connection);
    });
    const question = { caller, verdict };
    questions.set(host, question);
    verdict.catch(() => {
      if (questions.get(host) === question) questions.delete(host);
    });
    return question;
  }
}

/** The rows of `receipts` that a client has on one host: one for each request that is under way at once. */
export class Receipts {
  readonly #host: Host;
  readonly #answered: RequestReceipt[] = [];

  constructor(host: Host) {
    this.#host = host;
  }

  /** A row that an earlier request has finished with, if there is one. */
  reuse(): RequestReceipt | undefined {
    while (this.#answered.length > 0) {
      const last = this.#answered.pop()!;
      const isReusable = !last.isInDoubt && performance.now() - last.takenAt < TRUSTED_MS;
      if (isReusable) return last.next();
    }
  }

  async open(connection: Connection): Promise<RequestReceipt> {
    const { rows: [[, id]] } = await this.#host.callOn(connection, "open_receipt", []);
    return new RequestReceipt(id!, 1);
  }

  /** Takes back the receipt of a request that has been answered, or has never left. */
  giveBack(receipt: RequestReceipt): void {
    this.#answered.push(receipt);
  }

  /** Forgets the rows, when the server has shown that it may not have them. */
  forget(): void {
    this.#answered.length = 0;
  }
}
