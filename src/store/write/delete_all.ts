import { isError } from "../../../ordering/realms.ts";
import { newest } from "../../../ordering/revision.ts";
import type { Delete, DeleteManyReply } from "../../backend.ts";
import {
  ClosedError,
  ClusterError,
  ConflictError,
  FencedError,
  OutcomeUnknownError,
  TooLargeError,
} from "../../errors.ts";
import type { Deletion } from "../api/entry.ts";
import { pages, restartOnCompaction } from "../read/pages.ts";
import type { View } from "../read/view.ts";
import { type Call, linearized, type Session } from "../session/session.ts";
import type { BackendStorage } from "./backend_storage.ts";
import { unchanged } from "./read_modify_write.ts";

/** About what one etcd transaction can take. */
const KEYS_PER_STEP = 3900;
const CONCURRENT_DELETES = 16;
const MAX_PASSES = 20;

export async function deleteAll(storage: BackendStorage, whole: Call, view: View<unknown>): Promise<Deletion> {
  const { session } = storage, { selection, test } = view;
  if (session.supports("deleteMany") && selection.exact && !test) {
    const { count, revision } = await storage.deleteMany(whole, { start: selection.start, end: selection.end });
    return { count, revision };
  }
  if (session.supports("deleteSelected") && selection.parts?.every(({ exact }) => exact) && !test) {
    const { count, revision } = await storage.deleteSelected(whole, { conditions: [], selections: selection.parts });
    return { count, revision };
  }

  // The work grows with the data, so the time limit applies to each request.
  const call = { ...linearized(whole), deadline: undefined };
  const done: Deletion = { count: 0, revision: "0" };
  const onDeleted = ({ count, revision }: DeleteManyReply) => {
    done.count += count;
    done.revision = newest(done.revision, revision);
  };

  /** Deletes what matches in one snapshot, and tells whether any of it changed before its turn came. */
  const pass = async (): Promise<boolean> => {
    const countBefore = done.count;
    const deletes: Delete[] = [];
    let found = 0;
    for await (const { records, revision } of pages(session, call, { selection, keysOnly: !test })) {
      onDeleted({ count: 0, revision });
      for (const record of records) {
        if (test && !view.entryIfMatching(record)) continue;
        found++;
        deletes.push({ type: "delete", key: record.key, expect: test && unchanged(record) });
      }
      while (deletes.length > KEYS_PER_STEP) {
        await removeKeys(storage, call, deletes.splice(0, KEYS_PER_STEP), onDeleted);
      }
    }
    await removeKeys(storage, call, deletes, onDeleted);
    return test !== undefined && done.count - countBefore < found;
  };

  try {
    for (let passes = 1; await restartOnCompaction(undefined, pass); passes++) {
      if (passes === MAX_PASSES) throw new ConflictError(`Deleted ${done.count} entries, but others kept changing`);
    }
    return done;
  } catch (error) {
    throw afterPartialDeletion("deleteAll", done.count, error);
  }
}

/** Counts what {@linkcode deleteAll} would delete now. */
export function countDeletable(session: Session, whole: Call, view: View<unknown>): Promise<Deletion> {
  const { selection, test } = view, call = { ...linearized(whole), deadline: undefined };
  return restartOnCompaction(undefined, async () => {
    const found: Deletion = { count: 0, revision: "0" };
    for await (const { records, revision } of pages(session, call, { selection, keysOnly: !test })) {
      found.count += test ? records.filter((record) => view.entryIfMatching(record)).length : records.length;
      found.revision = revision;
    }
    return found;
  });
}

/** The error to report once `count` entries have gone. Some errors promise that nothing was applied. */
export function afterPartialDeletion(what: string, count: number, cause: unknown): unknown {
  if (count === 0 || !isError(cause)) return cause;
  const message = `${what} stopped after ${count} entries: ${cause.message}`;
  if (cause instanceof FencedError) return new FencedError(message, { cause });
  return cause instanceof ClusterError || cause instanceof ClosedError
    ? new OutcomeUnknownError(message, { cause })
    : cause;
}

type OnDeleted = (reply: DeleteManyReply) => void;

/** Deletes each of some keys whose expectation holds, in as few requests as the backend allows. */
export async function removeKeys(
  storage: BackendStorage,
  call: Call,
  deletes: Delete[],
  onDeleted: OnDeleted,
): Promise<void> {
  const remove = storage.session.supports("deleteMany") ? removeTogether : removeSingly;
  if (deletes.length > 0) await remove(storage, call, deletes, onDeleted);
}

async function removeTogether(
  storage: BackendStorage,
  call: Call,
  deletes: Delete[],
  onDeleted: OnDeleted,
): Promise<void> {
  try {
    onDeleted(await storage.deleteMany(call, deletes));
  } catch (error) {
    if (!(error instanceof TooLargeError) || deletes.length === 1) throw error;
    const half = deletes.length >> 1;
    await removeTogether(storage, call, deletes.slice(0, half), onDeleted);
    await removeTogether(storage, call, deletes.slice(half), onDeleted);
  }
}

async function removeSingly(
  storage: BackendStorage,
  call: Call,
  deletes: Delete[],
  onDeleted: OnDeleted,
): Promise<void> {
  for (let at = 0; at < deletes.length; at += CONCURRENT_DELETES) {
    const sent = deletes.slice(at, at + CONCURRENT_DELETES).map(async (write) => {
      const { applied, revision } = await storage.write(call, write);
      onDeleted({ count: applied ? 1 : 0, revision });
    });
    // Nothing may still be on its way when the caller hears of a failure.
    const failures = (await Promise.allSettled(sent)).flatMap((one) => one.status === "rejected" ? [one.reason] : []);
    if (failures.length > 0) throw failures.find((error) => error instanceof OutcomeUnknownError) ?? failures[0];
  }
}
