/**
 * The consistency layer on its own: wrap any client whose replies carry a revision, and its reads never go back in
 * time. Start at {@linkcode OrderingGuard}.
 *
 * @module
 */
export type { Attempt, Progress, Receipt, Settlement } from "./attempt.ts";
export type { Send } from "./calls/call.ts";
export * from "./errors.ts";
export type * from "./events.ts";
export { OrderingGuard } from "./guard.ts";
export type { Epoch, Lineage } from "./lineage.ts";
export type { CallOptions, GuardOptions, GuardReadOptions, GuardWriteOptions, OrderingOptions } from "./options.ts";
export type { Consistency, Decision, Policy } from "./policy.ts";
export { compareRevisions, parseRevision, type Reply, type Revision } from "./revision.ts";
export type { Endpoint } from "./sticky_endpoints.ts";
export * from "./violation.ts";
