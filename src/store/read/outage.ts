import type { Revision } from "../../../ordering/revision.ts";
import { backoffMs } from "../../../ordering/waits.ts";
import { ClusterError, NoGreaterRevisionError } from "../../errors.ts";
import { partsOf, type Selection } from "../../resource/selection.ts";
import { DenialGrace } from "../session/denial_grace.ts";
import { type Call, linearized, type Session } from "../session/session.ts";

const FIRST_BACKOFF_MS = 250;
const LONGEST_BACKOFF_MS = 2000;

export interface OutageOptions {
  /** The last stream broke, so the history is checked before the first try too. */
  readonly isSuspect?: boolean;
  /** For a caller whose denials may have begun before this step. */
  readonly grace?: DenialGrace;
  /** Hears of each failure that is waited out. */
  readonly onFailure?: (error: unknown) => void;
}

/**
 * Repeats one step of a watch for as long as the cluster is away, and through a short denial. The cluster may come back
 * from a snapshot, so before each repeat, a read through the quorum checks that it still has the floor.
 */
export async function outlastOutage<R>(
  session: Session,
  call: Call,
  selection: Selection,
  step: () => Promise<R>,
  { isSuspect = false, grace = new DenialGrace(session.backend.clock), onFailure }: OutageOptions = {},
): Promise<R> {
  for (let outages = 0;; outages++) {
    let isChecking = isSuspect || outages > 0;
    try {
      return await session.watchGate.run(call.signal, async () => {
        if (isChecking) await checkHistory(session, call, selection);
        isChecking = false;
        return await step();
      });
    } catch (error) {
      // Members that only lag will catch up, and the check tells them from a cluster that has gone back.
      const mayLag = error instanceof NoGreaterRevisionError && !isChecking;
      const isAway = error instanceof ClusterError && !session.isHistoryRefused(call, error);
      const isShortDenial = grace.covers(error);
      if (!mayLag && !isAway && !isShortDenial) throw error;
      onFailure?.(error);
      await session.waits.sleep(backoffMs(outages, FIRST_BACKOFF_MS, LONGEST_BACKOFF_MS), call.signal);
    }
  }
}

/** Gives the quorum's revision. If that is behind the floor, it throws, and tells the caches. */
export async function checkHistory(session: Session, call: Call, selection: Selection): Promise<Revision | undefined> {
  // With no primary to ask, a watch goes on at a replica, whose lineage shows a history that has forked.
  const { guard, backend } = session;
  if (guard.lineage && backend.endpoints.every((one) => one.replicationRole !== "primary")) return undefined;
  const check = { ...linearized(call), minRevision: undefined };
  try {
    return (await session.range(check, { selection: partsOf(selection)[0], limit: 1, keysOnly: true })).revision;
  } catch (error) {
    session.noteFailure(check, error);
    throw error;
  }
}
