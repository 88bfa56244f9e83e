import type { Revision } from "../../../ordering/revision.ts";
import type { Api } from "./connection/api.ts";
import type { Names } from "./format/names.ts";
import type { Sweeper } from "./write/sweeper.ts";

/** What the reads, writes and watches of one endpoint share. */
export interface Site {
  readonly api: Api;
  readonly names: Names;
  readonly sweeper: Sweeper;
  /** The revision of the last listing of the present, and when a listing first showed it. */
  present?: { readonly revision: Revision; readonly instant: number };
}
