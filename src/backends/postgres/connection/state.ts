import type { Epoch, Lineage } from "../../../../ordering/lineage.ts";
import { checkFormat } from "../schema/install.ts";

/** What a host says of itself with every answer, from the same snapshot. */
export interface State extends Lineage {
  /** The id that the schema was given when it was made. */
  readonly cluster: string;
  /** The id of the last of the epochs. */
  readonly epoch: string;
  /** The oldest revision that can be read. In the answer of a shortcut it may be out of date. */
  readonly compacted: number;
  readonly isReplica: boolean;
  /** Whether some entry's TTL may have run out. */
  readonly mayHaveExpired: boolean;
}

type Encoded = [number, string, number, boolean, boolean | null, string, [string, Epoch[]] | null];

/**
 * Decodes the schema's `state`. It leaves out the epochs if the last is the one that the caller said it has, and
 * a shortcut on the primary may give just the revision. The first release's functions do not know that a logical subscriber is a replica.
 */
export function parseState(json: string, known: State | undefined, isSubscriber: boolean): State {
  if (json[0] !== "[") return { ...known!, revision: json, isReplica: false, mayHaveExpired: true };
  const [format, revision, compacted, isReplica, mayHaveExpired, epoch, lineage]: Encoded = JSON.parse(json);
  checkFormat(format);
  return {
    cluster: lineage ? lineage[0] : known!.cluster,
    epochs: lineage ? lineage[1] : known!.epochs,
    revision,
    epoch,
    compacted,
    isReplica: isReplica || isSubscriber,
    mayHaveExpired: mayHaveExpired === true,
  };
}
