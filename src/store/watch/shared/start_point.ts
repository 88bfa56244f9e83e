/** Where a shared stream can start. One watch whose position the server refuses must not spoil it for the others. */
import { compareRevisions, type Revision } from "../../../../ordering/revision.ts";
import { CompactedError } from "../../../errors.ts";
import { partsOf, type Selection } from "../../../resource/selection.ts";
import type { Call, Session } from "../../session/session.ts";

/** The oldest of some past revisions that has not been compacted, if any. */
export async function oldestKept(
  session: Session,
  call: Call,
  cover: Selection,
  revisions: readonly Revision[],
): Promise<Revision | undefined> {
  const sorted = [...new Set(revisions)].sort(compareRevisions);
  let low = 0;
  let high = sorted.length;
  // As a rule all are kept, so the oldest is tried first.
  for (let probe = 0; low < high; probe = (low + high) >>> 1) {
    if (await isKept(session, call, cover, sorted[probe])) high = probe;
    else low = probe + 1;
  }
  return sorted[low];
}

async function isKept(session: Session, call: Call, cover: Selection, at: Revision): Promise<boolean> {
  if (at === "0") return false;
  try {
    await session.range(call, { selection: partsOf(cover)[0], at, limit: 1, keysOnly: true });
    return true;
  } catch (error) {
    if (error instanceof CompactedError) return false;
    throw error;
  }
}
