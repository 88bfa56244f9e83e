import { quote } from "../../../ordering/quote.ts";
import { isRevision } from "../../../ordering/revision.ts";
import { backoffMs, TIMED_OUT } from "../../../ordering/waits.ts";
import type { StoredRecord, Write, WriteReply } from "../../backend.ts";
import { ClusterError, ConflictError, InvalidError } from "../../errors.ts";
import { etagOf } from "../../record.ts";
import type { Entry } from "../api/entry.ts";
import type { Address, Draft } from "../layout/layout.ts";
import type { Space } from "../session/context.ts";
import { type Call, linearized } from "../session/session.ts";
import { commit } from "./send.ts";

const FIRST_BACKOFF_MS = 2;
const LONGEST_BACKOFF_MS = 128;
/** A last round that cannot finish would turn a plain conflict into an unknown outcome. */
const SPARE_SHARE_OF_TIMEOUT = 0.05;
const FULL_PRECISION_NUMBER = /(?:^|[:,[])-?(?:[0-9.]{16}|[0-9.]+e\+)/;

/** The version of an entry that a plan starts from. */
export interface Basis {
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
  space: Space<T>,
  call: Call,
  address: Address,
  hint: Entry<T> | undefined,
  plan: (basis: Basis) => Promise<Plan<T>>,
): Promise<Entry<T>> {
  const { session } = space;
  const read = (): Promise<Basis> => session.get(linearized(call), { key: address.key, withTtl: true });

  let basis = (hint === undefined ? undefined : basisOf(space, address, hint)) ?? await read();
  for (let conflicts = 0;;) {
    // Only a write is checked against the stored version, so a hint may decide nothing else: no error, and no no-op.
    const step = basis.hinted ? await plan(basis).catch(() => undefined) : await plan(basis);
    if (!step?.write) {
      if (step && !basis.hinted) return step.entry;
      basis = await read();
      continue;
    }

    const reply = await commit(session, call, step.write, step.draft);
    if (reply.applied) return step.report(reply);

    const pauseMs = conflicts++ === 0 ? 0 : backoffMs(conflicts - 2, FIRST_BACKOFF_MS, LONGEST_BACKOFF_MS);
    if (session.timeLeft(call) - pauseMs < session.settings.timeoutMs * SPARE_SHARE_OF_TIMEOUT) {
      throw new ConflictError(`${quote(address.id)} kept changing: the ${call.operation} lost ${conflicts} races`);
    }
    if (pauseMs > 0) await session.waits.sleep(pauseMs, call.signal);
    basis = pauseMs > 0 || reply.record?.expires ? await read() : { record: reply.record };
  }
}

/** Expects the very version that was read. */
export function unchanged(record: StoredRecord): { etag: string } {
  return { etag: etagOf(record) };
}

/** Holds a user's callback to the call's deadline and signal. */
export async function inTime<R>({ session }: Space<unknown>, call: Call, result: R | PromiseLike<R>): Promise<R> {
  if (typeof (result as PromiseLike<R> | undefined)?.then !== "function") return result as R;
  const outcome = await session.waits.for(result as PromiseLike<R>, session.timeLeft(call), call.signal);
  if (outcome === TIMED_OUT) throw new ClusterError(`The ${call.operation} timed out waiting for its own callback`);
  return outcome;
}

function basisOf<T>({ layout }: Space<T>, { id, key }: Address, hint: Entry<T>): Basis | undefined {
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
