import { setTimeout as sleep } from "node:timers/promises";
import type { Attempt } from "../../../../ordering/attempt.ts";
import { addToRevision } from "../../../../ordering/revision.ts";
import { EndpointError, ResponseError } from "../../../errors.ts";
import type { Api } from "../connection/api.ts";
import type { StoredObject } from "../format/object.ts";
import type { Edit } from "./edit.ts";

/** How many versions of an object are examined before its history is called too busy to tell. */
const MAX_VERSIONS = 32;

/**
 * Sends an edit, and gives the version that it made, or nothing if it lost a race and can never apply. If the reply is
 * lost, the outcome is looked up. `attempt.sent` stays true for as long as the edit may have been applied.
 */
export async function commit(api: Api, edit: Edit, attempt: Attempt): Promise<StoredObject | undefined> {
  let saved: StoredObject | undefined;
  try {
    saved = await send(api, edit, attempt.signal, () => attempt.sent = true);
  } catch (error) {
    const isUnknown = error instanceof ResponseError || (error instanceof EndpointError && !error.notApplied);
    if (!attempt.sent || !isUnknown) throw error;
    const outcome = await settle(api, edit, error, attempt.signal).catch(() => "unknown" as const);
    if (outcome === "unknown" || outcome === "pending") throw error;
    saved = outcome === "beaten" ? undefined : outcome;
  }
  attempt.sent = saved !== undefined;
  return saved;
}

export function send(api: Api, { name, base, body }: Edit, signal: AbortSignal, onSend?: () => void) {
  return api.save(base && name, body, { signal, onSend });
}

type Outcome = StoredObject | "beaten" | "pending" | "unknown";

async function settle(api: Api, edit: Edit, error: Error, signal: AbortSignal): Promise<Outcome> {
  const outcome = await trace(api, edit, signal);
  if (outcome !== "pending") return outcome;
  if (error instanceof EndpointError && error.retryAfterMs > 0) await sleep(error.retryAfterMs, undefined, { signal });
  // Both copies name the same version of the object, so at most one of them applies.
  return await send(api, edit, signal) ?? await trace(api, edit, signal);
}

/** Walks back through the object's versions to the one that followed the edit's base. */
async function trace(api: Api, edit: Edit, signal: AbortSignal): Promise<Outcome> {
  const base = edit.base?.metadata.resourceVersion;
  let version = await api.get(edit.name, signal);
  if (version && version.metadata.resourceVersion === base) return "pending";

  for (let seen = 0; version && seen < MAX_VERSIONS; seen++) {
    const previous = await api.getAt(edit.name, addToRevision(version.metadata.resourceVersion, -1), signal);
    if (previous?.metadata.resourceVersion === base) {
      if (edit.isIn(version)) return version;
      // A create names no version, so one that is delayed could still apply after the winner is deleted.
      return base === undefined ? "unknown" : "beaten";
    }
    version = previous;
  }
  return "unknown";
}
