import { EndpointError } from "./errors.ts";
import { agree, type Lineage } from "./lineage.ts";
import { isOlder, newest, type Revision } from "./revision.ts";

/** What to do when the cluster's history really was replaced. */
export const RESET_ADVICE = "call resetFloor() to accept its history";

/** The highest revision seen, and the cluster that it was seen in: revisions of two clusters do not compare. */
export class Floor {
  revision: Revision = "0";
  clusterId: string | undefined;
  /** The longest history that an endpoint has shown, in a cluster that reports lineages. */
  lineage: Lineage | undefined;

  /** The revision that the primary must have. A watch may have read further than the floor. */
  get furthest(): Revision {
    return this.lineage ? newest(this.revision, this.lineage.revision) : this.revision;
  }

  raise(revision: Revision): void {
    this.revision = newest(this.revision, revision);
  }

  /** Adopts the first cluster that answers, and refuses any other, and any history that has forked from its own. */
  identify(clusterId: string, lineage?: Lineage): void {
    this.clusterId ??= clusterId;
    if (clusterId === this.clusterId) return lineage && this.#follow(lineage);
    throw new EndpointError(
      `belongs to another cluster (id ${clusterId}, not ${this.clusterId}). Correct the endpoint list or, ` +
        `if the cluster was replaced or restored from a snapshot, ${RESET_ADVICE}`,
      { notApplied: true, hasOtherHistory: true },
    );
  }

  #follow(lineage: Lineage): void {
    const known = this.lineage;
    if (known && !agree(known, lineage)) throw lostWritesError();
    if (!known || isOlder(known.revision, lineage.revision)) this.lineage = lineage;
  }
}

/** The failure of an endpoint that is not merely behind the floor, but will never have it. */
export function lostWritesError(): EndpointError {
  return new EndpointError(
    "lacks writes that this client has seen. If a replica that was behind has been promoted, or the cluster was " +
      `restored from a snapshot, ${RESET_ADVICE}`,
    { notApplied: true, hasOtherHistory: true },
  );
}
