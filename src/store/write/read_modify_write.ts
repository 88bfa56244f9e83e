import { quote } from "../../../ordering/quote.ts";
import { isRevision } from "../../../ordering/revision.ts";
import { TIMED_OUT } from "../../../ordering/waits.ts";
import type { StoredRecord, Write, WriteReply } from "../../backend.ts";
import { ClusterError, InvalidError } from "../../errors.ts";
import { etagOf } from "../../record.ts";
import type { Entry } from "../api/entry.ts";
import type { Address, Draft } from "../layout/layout.ts";
import type { CollectionContext } from "../session/context.ts";
import { type Call, linearized } from "../session/session.ts";
import { Contention } from "./contention.ts";

const FULL_PRECISION_NUMBER = /(?:^|[:,[])-?(?:[0-9.]{16}|[0-9.]+e\+)/;

/** The version of an entry that a plan starts from. */
export interface BaseVersion {
  readonly record?: StoredRecord;
  readonly ttl?: number;
  /** It came from the caller, so it may be stale, and its TTL is unknown. */
  readonly hinted?: boolean;
}

/** A write and how to report it; or, with no write, the answer as things stand. */
export type Plan<T> =
  | { readonly write: Write; readonly draft?: Draft<T>; report(reply: WriteReply): Entry<T> }
  | { readonly write?: undefined; readonly entry: Entry<T> };

/** Plans a write from the current version and applies it to that version only, again and again until one lands. */
export async function readModifyWrite<T>(
  context: CollectionContext<T>,
  call: Call,
  address: Address,
  hint: Entry<T> | undefined,
  plan: (base: BaseVersion) => Promise<Plan<T>>,
): Promise<Entry<T>> {
  const { session, storage } = context, { key } = address;
  const read = (): Promise<BaseVersion> => storage.get(linearized(call), { key, withTtl: true });
  let base = hint === undefined ? undefined : baseFromHint(context, address, hint);
  const contention = new Contention(session, call, storage.turns, () => quote(address.id));
  try {
    while (true) {
      await contention.takeTurns([key]);
      const latest = contention.turn?.takeLatest();
      base = latest ? { record: latest } : base ?? await read();
      // Only a write is checked against the stored version, so a hint may decide nothing else: no error, and no no-op.
      const step: Plan<T> | undefined = await contention.during(
        base.hinted ? plan(base).catch(() => undefined) : plan(base),
      );
      if (!step?.write) {
        if (step && !base.hinted) return step.entry;
        base = undefined;
        continue;
      }

      const { write, draft } = step;
      const reply = await contention.send(() => storage.write(call, write, draft));
      if (reply.applied) {
        contention.endAfterWrite(recordAfter(write, base, reply));
        return step.report(reply);
      }
      const isStale = await contention.backOff() || reply.record?.expires || (storage.turns && !contention.turn);
      base = isStale ? undefined : { record: reply.record };
    }
  } finally {
    contention.end();
  }
}

/** The record that a write has left, if it is known to have no TTL, which only a read could tell. */
function recordAfter(write: Write, base: BaseVersion, { revision, etag }: WriteReply): StoredRecord | undefined {
  if (write.type === "delete") return undefined;
  const mayExpire = write.ttl === "keep" ? base.hinted || base.record!.expires : write.ttl !== undefined;
  return mayExpire ? undefined : { key: write.key, value: write.value, revision, etag };
}

/** The expectation that a key still holds the very version that was read. */
export function unchanged(record: StoredRecord): { etag: string } {
  return { etag: etagOf(record) };
}

/** Waits for the result of a user's callback, within the call's deadline and signal. */
export async function awaitCallback<R>(
  { session }: CollectionContext<unknown>,
  call: Call,
  result: R | PromiseLike<R>,
): Promise<R> {
  if (typeof (result as PromiseLike<R> | undefined)?.then !== "function") return result as R;
  const outcome = await session.waits.for(result as PromiseLike<R>, session.timeLeft(call), call.signal);
  if (outcome === TIMED_OUT) throw new ClusterError(`The ${call.operation} timed out waiting for its own callback`);
  return outcome;
}

function baseFromHint<T>(
  { layout }: CollectionContext<T>,
  { id, key }: Address,
  hint: Entry<T>,
): BaseVersion | undefined {
  if (typeof hint?.etag !== "string" || !isRevision(hint.revision)) {
    throw new InvalidError("The hint must be an entry that the store returned");
  }
  // Entries that were written together share an ETag, so another's would pass for this one's.
  if (layout.locate(hint.id).key !== key) throw new InvalidError(`The hint is ${quote(hint.id)}, not ${quote(id)}`);
  const { value } = layout.draft(hint.id, hint.data, hint);
  // Only the stored text can tell whether such a number was rounded when the hint was read.
  if (typeof value === "string" && FULL_PRECISION_NUMBER.test(value)) return undefined;
  return { record: { key, value, etag: hint.etag, revision: hint.revision }, hinted: true };
}
