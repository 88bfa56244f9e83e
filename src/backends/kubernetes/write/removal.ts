import type { Attempt } from "../../../../ordering/attempt.ts";
import { messageOf } from "../../../../ordering/quote.ts";
import type { Revision } from "../../../../ordering/revision.ts";
import { EndpointError, NoSpaceError } from "../../../errors.ts";
import type { Api } from "../connection/api.ts";
import type { StoredObject } from "../format/object.ts";
import { keyOf } from "../format/values.ts";
import { applyEdit, sendEdit, type UserWrite } from "./apply_edit.ts";
import { isDeletable, removeEntries } from "./edit.ts";

/** A removal of entries: its revision, and the object that is left, if any. */
export interface Removal {
  readonly revision: Revision;
  readonly object?: StoredObject;
}

/**
 * Removes entries from an object, unless it has changed, in which case this returns `undefined`. A full etcd takes
 * deletions but no updates, so there the whole object is deleted if nothing else is in it.
 *
 * @param write The user's write, if this is one.
 */
export async function removeKeys(
  api: Api,
  base: StoredObject,
  keys: readonly string[],
  signal: AbortSignal,
  write?: UserWrite,
): Promise<Removal | undefined> {
  const attempt = write?.attempt;
  const edit = removeEntries(base, keys);
  let object: StoredObject | undefined;
  try {
    object = await (write ? applyEdit(api, edit, write) : sendEdit(api, edit, signal));
  } catch (error) {
    if (!(error instanceof NoSpaceError)) throw error;
    if (attempt) attempt.sent = false;
    const entries = base.entries!.filter((raw) => !keys.includes(keyOf(edit.name, raw)!));
    if (!isDeletable({ ...base, entries })) throw error;
    if (attempt) attempt.receipt = undefined;
    const { revision } = await api.list({ name: edit.name }, "latest", signal);
    await write?.checkFence(api, signal);
    return await deleteObject(api, base, revision, signal, attempt);
  }
  return object && { revision: object.metadata.resourceVersion, object };
}

async function deleteObject(api: Api, base: StoredObject, before: Revision, signal: AbortSignal, attempt?: Attempt) {
  const isDeleted = await api.remove(base, { signal, onSend: () => attempt && (attempt.sent = true) });
  if (attempt) attempt.sent = isDeleted;
  if (!isDeleted) return undefined;
  try {
    return { revision: await revisionOfDeletion(api, base, before, signal) };
  } catch (error) {
    // Whatever failed, the caller must not take the deletion for one that was not applied.
    throw new EndpointError(`it deleted the object, but did not tell at which revision: ${messageOf(error)}`);
  }
}

/** Bisects the history since `before` for the first revision without the object. A DELETE's reply does not tell it. */
async function revisionOfDeletion(api: Api, { metadata }: StoredObject, before: Revision, signal: AbortSignal) {
  const { name, uid } = metadata;
  const { revision: latest } = await api.throttle.retry(() => api.list({ name }, "latest", signal), signal);
  let present = BigInt(before), absent = BigInt(latest);
  while (absent - present > 1n) {
    const middle = (present + absent) / 2n;
    const object = await api.throttle.retry(() => api.getAt(name, String(middle), signal), signal);
    if (object?.metadata.uid === uid) present = middle;
    else absent = middle;
  }
  return String(absent);
}
