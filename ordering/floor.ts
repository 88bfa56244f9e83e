import { EndpointError } from "./errors.ts";
import { newest, type Revision } from "./revision.ts";

/** What to do when the cluster's history really was replaced. */
export const RESET_ADVICE = "call resetFloor() to accept its history";

/** The highest revision seen, and the cluster that it was seen in: revisions of two clusters do not compare. */
export class Floor {
  revision: Revision = "0";
  clusterId: string | undefined;

  raise(revision: Revision): void {
    this.revision = newest(this.revision, revision);
  }

  /** Adopts the first cluster that answers, and refuses any other. */
  identify(clusterId: string): void {
    this.clusterId ??= clusterId;
    if (clusterId === this.clusterId) return;
    throw new EndpointError(
      `belongs to another cluster (id ${clusterId}, not ${this.clusterId}). Correct the endpoint list or, ` +
        `if the cluster was replaced or restored from a snapshot, ${RESET_ADVICE}`,
      { notApplied: true, hasOtherHistory: true },
    );
  }
}
