import type { GetReply, GetRequest, Write, WriteReply } from "../../backend.ts";
import type { ReadOptions } from "../api/call_options.ts";
import type { Draft, Filtered, Layout } from "../layout/layout.ts";
import type { Call, Session } from "./session.ts";
import type { Turns } from "./turns.ts";

/** Where the calls on single entries read and write: the backend, or a transaction that is still open. */
export interface Storage {
  /** Present if calls that change one key should take turns. */
  readonly turns?: Turns;
  /** Runs one of the user's calls. */
  run<R>(operation: string, options: ReadOptions, body: (call: Call) => Promise<R>): Promise<R>;
  get(call: Call, request: GetRequest): Promise<GetReply>;
  write(call: Call, write: Write, draft?: Draft<unknown>): Promise<WriteReply>;
}

/** What a call works on: a store's session, its storage, and the layout of its resources or of one keyspace. */
export interface CollectionContext<T, Q extends Filtered = never, S extends Storage = Storage> {
  readonly session: Session;
  readonly storage: S;
  readonly layout: Layout<T, Q>;
}
