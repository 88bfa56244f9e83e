import { setTimeout as sleep } from "node:timers/promises";
import type { Attempt, Receipt, Settlement } from "../../../../ordering/attempt.ts";
import { addToRevision, newest } from "../../../../ordering/revision.ts";
import type { Endpoint } from "../../../../ordering/sticky_endpoints.ts";
import type { WriteReply } from "../../../backend.ts";
import { EndpointError, OutcomeUnknownError } from "../../../errors.ts";
import { Api } from "../connection/api.ts";
import { EtcdFullError } from "../errors.ts";
import type { StoredObject } from "../format/object.ts";
import type { Edit } from "./edit.ts";

/** How many past versions of an object are searched for an edit before its outcome counts as unknown. */
const MAX_VERSIONS = 32;

/** The user's write that an edit carries out. */
export interface UserWrite {
  readonly attempt: Attempt;
  /** Throws if the write must not be sent after all. It is called as late as can be. */
  checkFence(api: Api, signal: AbortSignal): Promise<void> | undefined;
  /** The write's reply, given the version of the object that it made. */
  replyFor(saved: StoredObject): Promise<WriteReply>;
}

/**
 * Sends a user's edit, with a receipt for the guard in case the reply is lost. Returns the new version of the object,
 * or `undefined` if the edit met a conflict and can never apply.
 */
export async function applyEdit(api: Api, edit: Edit, write: UserWrite): Promise<StoredObject | undefined> {
  const { attempt } = write;
  const receipt = attempt.receipt = new EditReceipt(api, edit, write);
  await write.checkFence(api, attempt.signal);
  const saved = await sendEdit(api, edit, attempt.signal, () => attempt.sent = true).catch((error) => {
    if (error instanceof EndpointError) receipt.resendAt = performance.now() + error.retryAfterMs;
    throw error;
  });
  attempt.sent = saved !== undefined;
  return saved;
}

/** Sends an edit once, with no recovery from a lost reply. Returns the new version, or `undefined` on a conflict. */
export async function sendEdit(api: Api, edit: Edit, signal: AbortSignal, onSend?: () => void) {
  try {
    return await api.save(edit.base && edit.name, edit.body, { signal, onSend });
  } catch (error) {
    if (!(error instanceof EtcdFullError)) throw error;
    // etcd can apply the write that takes it over its quota, and still report that it has no space.
    const outcome = await findOutcomeInHistory(api, edit, signal).catch(() => "unknown" as const);
    if (outcome === "unknown") throw new EndpointError("its etcd ran out of space during the write", { cause: error });
    if (typeof outcome === "string") throw error;
    return outcome;
  }
}

/**
 * What became of an edit: the version that it made, `conflict` if another write replaced its base, `pending` if the
 * object is unchanged and it may yet apply, or `unknown`.
 */
type EditOutcome = StoredObject | "conflict" | "pending" | "unknown";

/** Finds an edit in its object's history, where its ETag marks it, and sends it again if it has not applied yet. */
class EditReceipt implements Receipt {
  /** Before this time, the server has asked not to be sent it again. */
  resendAt = 0;

  constructor(private readonly api: Api, private readonly edit: Edit, private readonly write: UserWrite) {}

  async settle(endpoint: Endpoint, { signal, minRevision }: Attempt): Promise<Settlement> {
    const api = "api" in endpoint && endpoint.api instanceof Api ? endpoint.api : this.api, { edit } = this;
    let outcome = await findOutcomeInHistory(api, edit, signal);
    // A create names no version, so one that is delayed could still apply after another's object has come and gone.
    if (!edit.base && typeof outcome === "string") outcome = "unknown";
    if (outcome === "pending") {
      if (performance.now() < this.resendAt) await sleep(this.resendAt - performance.now(), undefined, { signal });
      await this.write.checkFence(api, signal);
      // Every copy names the same version of the object, so at most one of them applies.
      outcome = await sendEdit(api, edit, signal) ?? await findOutcomeInHistory(api, edit, signal);
    }
    if (outcome === "conflict") return { revision: minRevision };
    if (typeof outcome === "string") throw new OutcomeUnknownError("The object's history does not show the write");
    const reply = await this.write.replyFor(outcome);
    return { revision: newest(minRevision, reply.revision), reply };
  }
}

/** Walks back through the object's versions to the one that followed the edit's base. */
async function findOutcomeInHistory(api: Api, edit: Edit, signal: AbortSignal): Promise<EditOutcome> {
  const base = edit.base?.metadata.resourceVersion;
  let version = await api.get(edit.name, signal);
  if (version?.metadata.resourceVersion === base) return "pending";

  for (let seen = 0; version && seen < MAX_VERSIONS; seen++) {
    const previous = await api.getAt(edit.name, addToRevision(version.metadata.resourceVersion, -1), signal);
    if (previous?.metadata.resourceVersion === base) return edit.isAppliedIn(version) ? version : "conflict";
    version = previous;
  }
  return "unknown";
}
