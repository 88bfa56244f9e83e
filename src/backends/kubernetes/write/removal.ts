/**
 * Removes entries from an object. A full etcd takes deletions but no updates, so there the whole object is deleted if
 * nothing else is in it.
 */
import { messageOf } from "../../../../ordering/quote.ts";
import { addToRevision, type Revision } from "../../../../ordering/revision.ts";
import { previousTry } from "../../../../ordering/try_again.ts";
import { EndpointError, NoSpaceError } from "../../../errors.ts";
import { lastRevisionWhere } from "../../revision_search.ts";
import type { Api } from "../connection/api.ts";
import type { StoredObject } from "../format/object.ts";
import { keyOf } from "../format/values.ts";
import { applyEdit, type UserWrite } from "./apply_edit.ts";
import { isDeletable, removeEntries } from "./edit.ts";
import { DeleteInsteadError, RivalError } from "./next_try.ts";

/** A removal of entries: its revision, and the object that is left, if any. */
export interface Removal {
  readonly revision: Revision;
  readonly object?: StoredObject;
}

/** Removes entries that have expired or are hidden, which may be repeated. Gives `undefined` if the object has changed. */
export async function removeKeys(
  api: Api,
  base: StoredObject,
  keys: readonly string[],
  signal: AbortSignal,
): Promise<Removal | undefined> {
  const { name, body } = removeEntries(base, keys);
  try {
    const object = await api.save(name, body, { signal });
    return object && { revision: object.metadata.resourceVersion, object };
  } catch (error) {
    if (!canDeleteInstead(error, base, keys)) throw error;
    const isDeleted = await api.remove(base, { signal });
    return isDeleted ? { revision: await revisionOfDeletion(api, base, signal) } : undefined;
  }
}

/** Carries out a user's deletion of one key. */
export async function deleteKey(api: Api, base: StoredObject, key: string, write: UserWrite): Promise<Removal> {
  const isFull = previousTry(write.attempt) instanceof DeleteInsteadError;
  if (isFull && isDeletableWithout(base, [key])) return await deleteObject(api, base, write);
  try {
    const object = await applyEdit(api, removeEntries(base, [key]), write);
    return { revision: object.metadata.resourceVersion, object };
  } catch (cause) {
    throw canDeleteInstead(cause, base, [key]) ? new DeleteInsteadError(messageOf(cause), { cause }) : cause;
  }
}

/** A DELETE leaves no mark, so it has no receipt. */
async function deleteObject(api: Api, base: StoredObject, { attempt, checkFence }: UserWrite): Promise<Removal> {
  const { signal } = attempt;
  const { name, uid } = base.metadata;
  await checkFence(api, signal);
  const onSend = () => {
    attempt.sent = true;
  };
  const isDeleted = await api.remove(base, { signal, onSend, isSentOnce: true });
  try {
    if (isDeleted) return { revision: await revisionOfDeletion(api, base, signal) };
    const current = await api.get(name, signal);
    if (current?.metadata.uid !== uid) throw new Error("it is gone, and nothing tells who deleted it");
  } catch (error) {
    // Whatever failed, the caller must not take the deletion for one that was not applied.
    throw new EndpointError(`the object was to be deleted: ${messageOf(error)}`);
  }
  throw new RivalError(attempt, { notApplied: true });
}

function canDeleteInstead(error: unknown, base: StoredObject, keys: readonly string[]): boolean {
  return error instanceof NoSpaceError && isDeletableWithout(base, keys);
}

function isDeletableWithout(base: StoredObject, keys: readonly string[]): boolean {
  const entries = base.entries!.filter((raw) => !keys.includes(keyOf(base.metadata.name, raw)!));
  return isDeletable({ ...base, entries });
}

/** Searches the history for the first revision without the object. A DELETE's reply does not tell it. */
async function revisionOfDeletion(api: Api, { metadata }: StoredObject, signal: AbortSignal): Promise<Revision> {
  const { name, uid, resourceVersion } = metadata;
  const { revision: latest } = await api.throttle.retry(() => api.list({ name }, "latest", signal), signal);
  const wasThere = async (revision: Revision) => {
    const object = await api.throttle.retry(() => api.getAt(name, revision, signal), signal);
    return object?.metadata.uid === uid;
  };
  return addToRevision(await lastRevisionWhere(wasThere, resourceVersion, addToRevision(latest, -1)), 1);
}
