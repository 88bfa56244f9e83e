/**
 * Chooses how a watch gets its changes. The first few of a store have a stream each, which brings only what they select.
 * Any more share the streams of a `FeedPool`, whose cover takes in all their selections.
 */
import { onceAtAbort, throwIfAborted } from "../../../ordering/abort.ts";
import type { ChangeBatch, WatchRequest } from "../../backend.ts";
import { ClosedError, ClusterError, DeniedError, NoGreaterRevisionError, OrderViolationError } from "../../errors.ts";
import type { View } from "../read/view.ts";
import { DenialGrace } from "../session/denial_grace.ts";
import type { Session } from "../session/session.ts";
import { ChangeFeed, type FeedOptions, HistoryLostError } from "./change_feed.ts";
import { familyOf } from "./shared/cover.ts";
import { FeedPool } from "./shared/feed_pool.ts";
import { SharedReader } from "./shared/shared_reader.ts";

const MOST_OWN_STREAMS = 16;

/** The watches of one store that could have one cover. */
interface Family {
  ownStreams: number;
  pool: FeedPool | undefined;
}

/** By `Session.history`, since positions mean nothing across a reset of the floor. */
const familiesByHistory = new WeakMap<AbortSignal, Map<string, Family>>();

export interface FollowOptions extends Omit<FeedOptions, "onFailure"> {
  /** Changes that cannot pass this view's filters may be left out. */
  readonly view?: View<unknown>;
}

/** Every change to a selection after a revision, in order and once. */
export async function* follow(
  session: Session,
  request: WatchRequest,
  options: FollowOptions,
): AsyncGenerator<ChangeBatch> {
  throwIfAborted(request.signal);
  const family = familyFor(session, request);
  const alone = family.ownStreams < MOST_OWN_STREAMS
    ? { request, options }
    : yield* share(session, family, request, options);
  family.ownStreams++;
  const leave = onceAtAbort(request.signal, () => family.ownStreams--);
  try {
    yield* new ChangeFeed(session, alone.request, alone.options);
  } finally {
    leave();
  }
}

/** Follows the family's pool for as long as that works, and then says how to go on alone. */
async function* share(session: Session, family: Family, request: WatchRequest, options: FollowOptions) {
  const { selection, after, signal } = request;
  const { view, hasListed } = options;
  family.pool ??= new FeedPool(session);
  const { pool } = family;
  const interest = view?.test ? pool.fields.interestIn(selection, view.layout, view.filters[0]) : { selection };
  const reader = new SharedReader(session, pool, interest, signal, { after, hasListed });
  const { grace = new DenialGrace(session.backend.clock) } = options;
  pool.readers++;
  const leave = onceAtAbort(signal, () => leavePool(family, pool));
  try {
    yield* reader.batches();
  } catch (error) {
    throwIfAborted(signal);
    if (concernsEveryKey(error)) throw error;
    // The shared feed has waited for the denial to pass already.
    if (error instanceof DeniedError) grace.spend();
  } finally {
    leave();
  }
  throwIfAborted(signal);
  return { request: { ...request, after: reader.position }, options: { hasListed: reader.wasLetIn, grace } };
}

function familyFor({ history }: Session, { selection }: WatchRequest): Family {
  const families = familiesByHistory.get(history) ?? new Map<string, Family>();
  const name = familyOf(selection);
  const family = families.get(name) ?? { ownStreams: 0, pool: undefined };
  familiesByHistory.set(history, families);
  families.set(name, family);
  return family;
}

function leavePool(family: Family, pool: FeedPool): void {
  pool.readers--;
  if (pool.readers > 0) return;
  family.pool = undefined;
  pool.close();
}

/** Any other error of a shared feed may be down to keys that this watch does not select. */
function concernsEveryKey(error: unknown): boolean {
  return [ClusterError, NoGreaterRevisionError, OrderViolationError, HistoryLostError, ClosedError]
    .some((type) => error instanceof type);
}
