import { setTimeout as sleep } from "node:timers/promises";
import type { Attempt, Receipt, Settlement } from "../../../../ordering/attempt.ts";
import { newest, type Revision } from "../../../../ordering/revision.ts";
import type { Endpoint } from "../../../../ordering/sticky_endpoints.ts";
import type { WriteReply } from "../../../backend.ts";
import { DeniedError, EndpointError, OutcomeUnknownError, ResponseError } from "../../../errors.ts";
import { RefusedStreamError } from "../../../transport/http.ts";
import { Api } from "../connection/api.ts";
import { AdmissionError, TurnedAwayError } from "../errors.ts";
import type { StoredObject } from "../format/object.ts";
import type { Edit } from "./edit.ts";
import { EditHistory, type EditOutcome } from "./edit_history.ts";
import { RivalError } from "./next_try.ts";

/** The user's write that an edit carries out. */
export interface UserWrite {
  readonly attempt: Attempt;
  /** Throws if the write must not be sent after all. It is called as late as can be. */
  checkFence(api: Api, signal: AbortSignal): Promise<void> | undefined;
  /** The write's reply, given the version of the object that it made. */
  replyFor(saved: StoredObject): Promise<WriteReply>;
}

/**
 * What the server made of the copies of an edit that this client has sent: it `refused` the edit for what it is, met a
 * `conflict`, `turned away` the request for now, or left one `unanswered`.
 */
type Answer = "refused" | "conflict" | "turned away" | "unanswered";

/** Sends a user's edit once, and gives the object's new version. After any failure, the guard asks its receipt. */
export async function applyEdit(api: Api, edit: Edit, write: UserWrite): Promise<StoredObject> {
  const { attempt } = write;
  const receipt = new EditReceipt(api, edit, write);
  attempt.receipt = receipt;
  await write.checkFence(api, attempt.signal);
  const saved = await receipt.send(api, attempt.signal);
  if (!saved) throw new RivalError(attempt);
  return saved;
}

/** Finds an edit in its object's history. While the edit may yet apply, the way to settle it is to send it again. */
class EditReceipt implements Receipt {
  readonly #since: Revision;
  #answer: Answer = "turned away";
  /** Whether a copy may still be on its way, for all that this client can see. */
  #wasUnanswered = false;
  /** Before this time, the server has asked not to be sent it again. */
  #resendAt = 0;

  constructor(private readonly api: Api, private readonly edit: Edit, private readonly write: UserWrite) {
    this.#since = newest(write.attempt.minRevision, api.servedRevision);
  }

  /** Sends one copy. Gives the new version, or `undefined` on a conflict. */
  async send(api: Api, signal: AbortSignal): Promise<StoredObject | undefined> {
    const { edit, write: { attempt } } = this;
    const onSend = () => {
      attempt.sent = true;
      this.#wasUnanswered ||= this.#answer === "unanswered";
      this.#answer = "unanswered";
    };
    try {
      const saved = await api.save(edit.base && edit.name, edit.body, { signal, onSend, isSentOnce: true });
      if (!saved) this.#answer = "conflict";
      return saved;
    } catch (error) {
      if (this.#answer === "unanswered") this.#answer = answerIn(error);
      if (error instanceof EndpointError) this.#resendAt = performance.now() + error.retryAfterMs;
      throw error;
    }
  }

  async settle(endpoint: Endpoint, attempt: Attempt): Promise<Settlement> {
    const { signal, minRevision } = attempt;
    const api = "api" in endpoint && endpoint.api instanceof Api ? endpoint.api : this.api;
    api.track(attempt);
    const history = new EditHistory(api, this.edit, this.#since, signal);
    const look = () => history.outcome(this.#answer === "conflict" || this.#answer === "unanswered");
    let outcome = await look();
    if (outcome === "pending" && this.#mayResend()) outcome = await this.#resend(api, signal) ?? await look();

    if (typeof outcome !== "string") {
      const reply = await this.write.replyFor(outcome);
      return { revision: newest(minRevision, reply.revision), reply };
    }
    if (this.#canNeverApply(outcome)) return { revision: minRevision };
    throw new OutcomeUnknownError("The object's history does not show the write");
  }

  /** Every copy of an update names one version, so at most one applies. A create names none. */
  #mayResend(): boolean {
    if (this.#answer === "unanswered") return this.edit.base !== undefined;
    return this.#answer === "turned away" || (this.#answer === "refused" && this.#wasUnanswered);
  }

  async #resend(api: Api, signal: AbortSignal): Promise<StoredObject | undefined> {
    const pauseMs = this.#resendAt - performance.now();
    if (pauseMs > 0) await sleep(pauseMs, undefined, { signal });
    await this.write.checkFence(api, signal);
    try {
      return await this.send(api, signal);
    } catch (error) {
      // A denial may be down to a token that has just expired, but only once.
      if (error instanceof DeniedError) this.#answer = "refused";
      if (this.#answer !== "refused") throw error;
    }
  }

  #canNeverApply(outcome: EditOutcome): boolean {
    const mayBeOnItsWay = this.#wasUnanswered || this.#answer === "unanswered";
    // A create that is delayed could still apply after another's object has come and gone.
    if (outcome === "conflict") return this.edit.base !== undefined || !mayBeOnItsWay;
    return this.#answer === "refused" && !mayBeOnItsWay;
  }
}

function answerIn(error: unknown): Answer {
  if (error instanceof TurnedAwayError || error instanceof RefusedStreamError) return "turned away";
  if (error instanceof DeniedError && !(error instanceof AdmissionError)) return "turned away";
  return error instanceof EndpointError || error instanceof ResponseError ? "unanswered" : "refused";
}
