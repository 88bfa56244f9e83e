import { isOlder, type Revision } from "./revision.ts";

/** A stretch of history that one primary wrote. */
export interface Epoch {
  /** Unique among all epochs. */
  readonly id: string;
  /** The last revision before it. */
  readonly after: Revision;
}

/**
 * Who wrote an endpoint's history. A promoted replica may lack some writes, and then hands out their revisions again,
 * so in such a cluster a revision alone does not say what was written.
 */
export interface Lineage {
  /** The revision that the endpoint has reached. */
  readonly revision: Revision;
  /** The epochs up to there, oldest first. */
  readonly epochs: readonly Epoch[];
}

/** Whether two histories are the same as far as the shorter one goes. */
export function agree(a: Lineage, b: Lineage): boolean {
  if (a.epochs === b.epochs) return true;
  const shared = isOlder(a.revision, b.revision) ? a.revision : b.revision;
  const writerIn = ({ epochs }: Lineage) => epochs.findLast(({ after }) => isOlder(after, shared))?.id;
  return writerIn(a) === writerIn(b);
}
