import { setTimeout as sleep } from "node:timers/promises";
import type { Attempt } from "../../../../ordering/attempt.ts";
import { addToRevision } from "../../../../ordering/revision.ts";
import { EndpointError, ResponseError } from "../../../errors.ts";
import type { Api } from "../connection/api.ts";
import type { StoredObject } from "../format/object.ts";
import type { Edit } from "./edit.ts";

/** How many past versions of an object are searched for an edit before its outcome counts as unknown. */
const MAX_VERSIONS = 32;

/**
 * Applies an edit at most once. Returns the new version of the object, or `undefined` if the edit met a conflict and
 * can never apply. If the reply is lost, the outcome is looked up in the object's history. `attempt.sent` stays true
 * for as long as the edit may have been applied.
 */
export async function applyEdit(api: Api, edit: Edit, attempt: Attempt): Promise<StoredObject | undefined> {
  let saved: StoredObject | undefined;
  try {
    saved = await sendEdit(api, edit, attempt.signal, () => attempt.sent = true);
  } catch (error) {
    const isUnknown = error instanceof ResponseError || (error instanceof EndpointError && !error.notApplied);
    if (!attempt.sent || !isUnknown) throw error;
    const outcome = await resolveLostReply(api, edit, error, attempt.signal).catch(() => "unknown" as const);
    if (outcome === "unknown" || outcome === "pending") throw error;
    saved = outcome === "conflict" ? undefined : outcome;
  }
  attempt.sent = saved !== undefined;
  return saved;
}

/** Sends an edit once, with no recovery from a lost reply. Returns the new version, or `undefined` on a conflict. */
export function sendEdit(api: Api, { name, base, body }: Edit, signal: AbortSignal, onSend?: () => void) {
  return api.save(base && name, body, { signal, onSend });
}

/**
 * What became of an edit: the version that it made, `conflict` if another write replaced its base, `pending` if the
 * object is unchanged and it may yet apply, or `unknown`.
 */
type EditOutcome = StoredObject | "conflict" | "pending" | "unknown";

/** Finds the outcome of an edit whose reply was lost, and sends it once more if it has not applied yet. */
async function resolveLostReply(api: Api, edit: Edit, error: Error, signal: AbortSignal): Promise<EditOutcome> {
  const outcome = await findOutcomeInHistory(api, edit, signal);
  if (outcome !== "pending") return outcome;
  if (error instanceof EndpointError && error.retryAfterMs > 0) await sleep(error.retryAfterMs, undefined, { signal });
  // Both copies name the same version of the object, so at most one of them applies.
  return await sendEdit(api, edit, signal) ?? await findOutcomeInHistory(api, edit, signal);
}

/** Walks back through the object's versions to the one that followed the edit's base. */
async function findOutcomeInHistory(api: Api, edit: Edit, signal: AbortSignal): Promise<EditOutcome> {
  const base = edit.base?.metadata.resourceVersion;
  let version = await api.get(edit.name, signal);
  if (version && version.metadata.resourceVersion === base) return "pending";

  for (let seen = 0; version && seen < MAX_VERSIONS; seen++) {
    const previous = await api.getAt(edit.name, addToRevision(version.metadata.resourceVersion, -1), signal);
    if (previous?.metadata.resourceVersion === base) {
      if (edit.isAppliedIn(version)) return version;
      // A create names no version, so one that is delayed could still apply after the winner is deleted.
      return base === undefined ? "unknown" : "conflict";
    }
    version = previous;
  }
  return "unknown";
}
