import { quote } from "../../../ordering/quote.ts";
import { isRevision } from "../../../ordering/revision.ts";
import { backoffMs, TIMED_OUT } from "../../../ordering/waits.ts";
import type { StoredRecord, Write, WriteReply } from "../../backend.ts";
import { ClusterError, ConflictError, InvalidError } from "../../errors.ts";
import { etagOf } from "../../record.ts";
import type { Entry } from "../api/entry.ts";
import type { Address, Draft } from "../layout/layout.ts";
import type { CollectionContext } from "../session/context.ts";
import { type Call, linearized } from "../session/session.ts";
import { sendWrite } from "./send.ts";

const FIRST_BACKOFF_MS = 2;
const LONGEST_BACKOFF_MS = 128;
/** No round starts in this last share of the time limit: one that cannot finish would have an unknown outcome. */
const SPARE_SHARE_OF_TIMEOUT = 0.05;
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
  const { session } = context;
  const read = (): Promise<BaseVersion> => session.get(linearized(call), { key: address.key, withTtl: true });

  let base = (hint === undefined ? undefined : baseFromHint(context, address, hint)) ?? await read();
  for (let conflicts = 0;;) {
    // Only a write is checked against the stored version, so a hint may decide nothing else: no error, and no no-op.
    const step = base.hinted ? await plan(base).catch(() => undefined) : await plan(base);
    if (!step?.write) {
      if (step && !base.hinted) return step.entry;
      base = await read();
      continue;
    }

    const reply = await sendWrite(session, call, step.write, step.draft);
    if (reply.applied) return step.report(reply);

    const pauseMs = conflicts++ === 0 ? 0 : backoffMs(conflicts - 2, FIRST_BACKOFF_MS, LONGEST_BACKOFF_MS);
    if (session.timeLeft(call) - pauseMs < session.settings.timeoutMs * SPARE_SHARE_OF_TIMEOUT) {
      throw new ConflictError(`${quote(address.id)} kept changing: the ${call.operation} lost ${conflicts} races`);
    }
    if (pauseMs > 0) await session.backOff(call, pauseMs);
    base = pauseMs > 0 || reply.record?.expires ? await read() : { record: reply.record };
  }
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
