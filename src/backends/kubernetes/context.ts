import type { Revision } from "../../../ordering/revision.ts";
import type { Api } from "./connection/api.ts";
import type { Names } from "./format/names.ts";
import type { Sweeper } from "./write/sweeper.ts";

/** What the reads, writes and watches of one endpoint share. */
export interface EndpointContext {
  readonly api: Api;
  readonly names: Names;
  readonly sweeper: Sweeper;
  /**
   * The revision of the last list of the current state, and the time when a list first had that revision. A later read
   * at that revision judges expiry by the same time, so that both show the same entries.
   */
  latestList?: { readonly revision: Revision; readonly listedAt: number };
  /** Whether the last resource that a get found was under its SHA-256 name, as the next then probably is. */
  isSha256Likely?: boolean;
}
