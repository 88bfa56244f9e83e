import type { Attempt } from "../../../../ordering/attempt.ts";
import { OutcomeUnknownError } from "../../../errors.ts";
import type { Connection } from "../connection/connection.ts";
import type { Answer, Host } from "../connection/host.ts";
import { within } from "../connection/pool.ts";
import type { State } from "../connection/state.ts";
import { RECEIPT_SECONDS } from "../schema/write_functions.ts";
import type { Outcome } from "./jobs.ts";

/** How long a row of `receipts` is sure to last after a use, with room for a server whose clock is set forward. */
const TRUSTED_MS = RECEIPT_SECONDS * 1000 / 2;
/** The jobs of one request that ask about it within this time share one statement. */
const SHARED_MS = 50;
const SETTLE_MS = 3000;

/**
 * One request's use of a row of `receipts`. The request applies only if the row is there with a lower sequence number,
 * and leaves its own number and its outcomes in it.
 */
export class RequestReceipt {
  readonly takenAt = performance.now();
  /** Whether someone may yet ask about the request, so that the row must keep its outcomes. */
  isInDoubt = false;
  #asking: { host: Host; at: number; answer: Promise<Answer> } | undefined;

  constructor(readonly id: string, readonly sequence: number) {}

  /** Gives the request's outcomes. Without them, it has not applied and never will. */
  async settle(host: Host, attempt: Attempt): Promise<{ state: State; outcomes?: Outcome[] }> {
    this.isInDoubt = true;
    if (this.#asking?.host !== host || performance.now() - this.#asking.at > SHARED_MS) {
      const answer = host.use(within(SETTLE_MS), async (connection) => {
        await host.requirePrimary(connection);
        return await host.callOn(connection, "settle", [this.id, this.sequence]);
      });
      this.#asking = { host, at: performance.now(), answer };
    }
    const { state, rows: [[, latest, outcomes]] } = await this.#asking.answer;
    attempt.identify(state.cluster, state);
    // A row that is missing this soon was never here: a promotion lost it, and so the request too.
    const isKnown = latest === null ? performance.now() - this.takenAt < TRUSTED_MS : Number(latest) === this.sequence;
    if (!isKnown) throw new OutcomeUnknownError("The write's receipt is gone");
    return { state, outcomes: outcomes === null ? undefined : JSON.parse(outcomes) };
  }
}

/** The rows of `receipts` that a client has on one host: one for each request that is under way at once. */
export class Receipts {
  readonly #host: Host;
  readonly #answered: RequestReceipt[] = [];

  constructor(host: Host) {
    this.#host = host;
  }

  async take(connection: Connection): Promise<RequestReceipt> {
    for (let last; (last = this.#answered.pop());) {
      const isReusable = !last.isInDoubt && performance.now() - last.takenAt < TRUSTED_MS;
      if (isReusable) return new RequestReceipt(last.id, last.sequence + 1);
    }
    const { rows: [[, id]] } = await this.#host.callOn(connection, "open_receipt", []);
    return new RequestReceipt(id!, 1);
  }

  /** Takes back the receipt of a request that has been answered, or has never left. */
  giveBack(receipt: RequestReceipt): void {
    this.#answered.push(receipt);
  }
}
