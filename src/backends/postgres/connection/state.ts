import type { Epoch, Lineage } from "../../../../ordering/lineage.ts";
import { checkFormat } from "../schema/install.ts";

/** What a host says of itself with every answer, from the same snapshot. */
export interface State extends Lineage {
  /** The id that the schema was given when it was made. */
  readonly cluster: string;
  /** The id of the last of the epochs. */
  readonly epoch: string;
  /** The oldest revision that can be read. */
  readonly compacted: number;
  readonly isReplica: boolean;
  /** Whether some entry's TTL may have run out. */
  readonly mayHaveExpired: boolean;
}

type Encoded = [number, string, number, boolean, boolean | null, string, [string, Epoch[]] | null];

/** Decodes the schema's `state`. It leaves out the epochs if the last is the one that the caller said it has. */
export function parseState(json: string, known: State | undefined): State {
  const [format, revision, compacted, isReplica, mayHaveExpired, epoch, lineage]: Encoded = JSON.parse(json);
  checkFormat(format);
  const cluster = lineage ? lineage[0] : known!.cluster, epochs = lineage ? lineage[1] : known!.epochs;
  return { cluster, revision, epochs, epoch, compacted, isReplica, mayHaveExpired: mayHaveExpired === true };
}
