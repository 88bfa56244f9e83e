import type { Filtered, Layout } from "../layout/layout.ts";
import type { Session } from "./session.ts";

/** The resources of a store, or one of its keyspaces. Every call is written once, against this. */
export interface Space<T, Q extends Filtered = never> {
  readonly session: Session;
  readonly layout: Layout<T, Q>;
}
