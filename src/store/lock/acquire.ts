/**
 * Locks. `queue.ts` says how they are stored, a `Ticket` is one caller's place in the queue, a `Line` holds one store's
 * tickets, and this file waits for a ticket to become the first.
 *
 * @module
 */
import { onAbort, throwIfAborted } from "../../../ordering/abort.ts";
import { quote } from "../../../ordering/quote.ts";
import type { Revision } from "../../../ordering/revision.ts";
import { backoffMs, closedError } from "../../../ordering/waits.ts";
import { ClusterError, CompactedError, DeniedError, InvalidError, OutcomeUnknownError } from "../../errors.ts";
import { selectKey } from "../../resource/selection.ts";
import type { LockOptions } from "../api/lock.ts";
import { DenialGrace } from "../session/denial_grace.ts";
import { type Call, linearized, type Session } from "../session/session.ts";
import { follow } from "../watch/follow.ts";
import type { Fence } from "../write/backend_storage.ts";
import { Line } from "./line.ts";
import { checkLabel, checkLocksSupported, hasTickets, prefixOf } from "./queue.ts";
import { type LockRequest, Ticket } from "./ticket.ts";

const DEFAULT_TTL = 15;
/** Timers overflow past about 24 days. */
const LONGEST_TTL = 2_000_000;
/** How long a caller that gives up waits for its ticket to be deleted. After that it goes on in the background. */
const REMOVAL_WAIT_MS = 1000;

/**
 * Gives a ticket that holds the lock, or nothing if the lock is taken and the caller does not `wait`. A lock that is
 * taken through the store of an `outer` one is lost with it.
 */
export async function acquire(
  session: Session,
  name: string,
  options: LockOptions,
  wait: boolean,
  outer: Fence | undefined,
): Promise<Ticket | undefined> {
  const call = linearized(session.begin(wait ? "lock" : "tryLock", options));
  const request = checkRequest(name, options), prefix = prefixOf(name);
  checkLocksSupported(session);
  throwIfAborted(outer?.signal);
  if (!wait && await hasTickets(session, call, prefix)) return undefined;

  const waiter: Waiter = { prefix, wait, grace: undefined };
  let hasQueued = false;
  for (let losses = 0;; losses++) {
    const ticket = new Ticket(session, request);
    if (outer) onAbort(ticket.signal, onAbort(outer.signal, () => ticket.remove("the lock around it was lost")));
    const stopListening = call.signal && onAbort(call.signal, () => ticket.remove("the wait was aborted"));
    let isHeld = false;
    try {
      if (await unlessLost(ticket, ticket.create(call))) {
        hasQueued = true;
        isHeld = await waitForTurn(session, { ...call, signal: ticket.signal }, ticket, waiter);
        if (isHeld) return ticket;
        if (!wait && !ticket.signal.aborted) return undefined;
      }
    } catch (error) {
      // A waiter outlasts an outage or a short denial as a watch does, by joining the queue again.
      const isOutage = error instanceof ClusterError || error instanceof OutcomeUnknownError;
      const mayPass = isOutage
        ? !session.isHistoryRefused(call, error)
        : error instanceof DeniedError && waiter.grace?.covers(error);
      const goesOn = wait && hasQueued && mayPass;
      if (!goesOn && !ticket.signal.aborted) throw error;
    } finally {
      stopListening?.();
      if (!isHeld) await session.waits.for(ticket.remove("it was not acquired"), REMOVAL_WAIT_MS).catch(() => {});
    }
    if (session.closed) throw closedError();
    throwIfAborted(call.signal);
    throwIfAborted(outer?.signal);
    if (!wait && losses >= 2) throw new ClusterError(`The lock ${quote(name)} could not be taken within its TTL`);
    if (losses > 0) await session.waits.sleep(backoffMs(losses - 1), call.signal);
  }
}

function checkRequest(name: string, { ttl = DEFAULT_TTL, holder }: LockOptions): LockRequest {
  if (typeof ttl !== "number" || !(ttl > 0 && ttl <= LONGEST_TTL)) {
    throw new InvalidError(`A lock's ttl must be above 0 and at most ${LONGEST_TTL} seconds, not ${quote(ttl)}`);
  }
  return { name, ttl, holder: holder === undefined ? undefined : checkLabel("holder", holder) };
}

/** How a caller waits in a queue. */
interface Waiter {
  readonly prefix: string;
  readonly wait: boolean;
  /** Absent until it has been let in to read the queue. */
  grace: DenialGrace | undefined;
}

/** Tells whether the ticket has come to hold the lock. Each waiter watches only the ticket just ahead of its own. */
async function waitForTurn(session: Session, call: Call, ticket: Ticket, waiter: Waiter) {
  const line = Line.join(session, waiter.prefix, ticket);
  while (true) {
    throwIfAborted(ticket.signal);
    const local = waiter.wait ? line.localAhead(ticket) : undefined;
    if (local) {
      waiter.grace = new DenialGrace(session.backend.clock);
      await untilRemoved(local, ticket.signal);
      continue;
    }
    const { isQueued, ahead, revision } = await line.placeOf(ticket, call);
    waiter.grace = new DenialGrace(session.backend.clock);
    if (!isQueued || ticket.signal.aborted) return false;
    if (ahead === undefined) {
      loseOnDeletion(session, ticket, revision);
      return true;
    }
    if (!waiter.wait) return false;
    await untilDeleted(session, ahead, revision, ticket.signal, waiter.grace).catch((error) => {
      if (!(error instanceof CompactedError)) throw error;
    });
  }
}

/** Waits until another ticket of this store has been given up, and its key deleted if that can be done. */
function untilRemoved(other: Ticket, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, reject);
    other.removed.then(resolve).finally(stopListening);
  });
}

/** Lets a holder hear at once that its key has gone. If the watch fails, the next renewal tells it. */
function loseOnDeletion(session: Session, ticket: Ticket, after: Revision): void {
  untilDeleted(session, ticket.key, after, ticket.signal).then(
    () => ticket.remove("its key has expired or been deleted"),
    () => {},
  );
}

async function untilDeleted(
  session: Session,
  key: string,
  after: Revision,
  signal: AbortSignal,
  grace?: DenialGrace,
): Promise<void> {
  const feed = follow(session, { selection: selectKey(key), after, signal }, { hasListed: true, grace });
  for await (const { changes } of feed) {
    if (changes.some((change) => !change.after)) return;
  }
}

function unlessLost(ticket: Ticket, work: Promise<boolean>): Promise<boolean> {
  return new Promise((resolve, reject) => work.then(resolve, reject).finally(onAbort(ticket.signal, reject)));
}
