import type { Filtered, Layout } from "../layout/layout.ts";
import type { Session } from "./session.ts";

/** What a call works on: a store's session, and the layout of its resources or of one keyspace. */
export interface CollectionContext<T, Q extends Filtered = never> {
  readonly session: Session;
  readonly layout: Layout<T, Q>;
}
