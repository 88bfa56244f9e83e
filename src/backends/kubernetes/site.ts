import type { Api } from "./api.ts";
import type { Names } from "./names.ts";
import type { Sweeper } from "./sweeper.ts";

/** What the reads, writes and watches of one endpoint share. */
export interface Site {
  readonly api: Api;
  readonly names: Names;
  readonly sweeper: Sweeper;
}
