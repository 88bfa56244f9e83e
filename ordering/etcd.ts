/** What etcd's errors and headers mean to the guard. The drop-in and the store's etcd backend both need this. */
import type { Attempt } from "./attempt.ts";
import { EndpointError, ResponseError } from "./errors.ts";
import { RESET_ADVICE } from "./floor.ts";
import { isError } from "./realms.ts";
import { isOlder, isRevision, type Revision } from "./revision.ts";

/** Invalid argument, not found, permission denied, resource exhausted, failed precondition, out of range, unauthenticated. */
const REFUSAL_CODES = [3, 5, 7, 8, 9, 11, 16];
/** The client and proxies use those codes too, also for a request that was applied. */
const FROM_ETCD = /^(etcdserver|auth): |^grpc: received message larger than max/;
/** `etcd grpc-proxy` passes etcd's errors on as "unknown", so there only the text tells a refusal. */
const REFUSAL_TEXTS = [
  /^etcdserver: mvcc: (required revision|database space exceeded)/,
  /^etcdserver: (permission denied|authentication (failed|is not enabled))/,
  /^etcdserver: (request is too large|too many operations|duplicate key|key not found|\w+ is (not )?provided)/,
  /^etcdserver: (requested lease not found|lease already exists|too large lease TTL)/,
];
/** How gRPC's own client reports a gateway's refusal, which another try would only meet again. */
const FROM_GATEWAY = /^Received HTTP status code 4(0[0137]|1[34]|31)$/;
const UNKNOWN = 2;

/** These pass. Some come before the request is proposed, but they describe only the last copy that etcd saw. */
const PASSING = [
  /etcdserver: (no leader|too many requests|leader changed|request timed out|unhealthy cluster)/,
  /raft proposal dropped|[Dd]eadline exceeded/,
];
/** One member cannot serve the request, whatever code it gives. */
const OF_ONE_MEMBER = /not supported for learner|not capable/;

/** A token that was good has expired, or any user or role has changed since it was issued. */
export const OUTDATED_TOKEN = /invalid auth token|revision (of auth store|in header) is old/;
export const STALE_TOKEN = new RegExp(`${OUTDATED_TOKEN.source}|user name is empty`);
export const FUTURE_REVISION = "required revision is a future revision";
export const PERMISSION_DENIED = "permission denied";

/** A call that ended with a gRPC status other than OK. */
export interface GrpcError extends Error {
  readonly code: number;
  readonly details: string;
}

export function isGrpcError(error: unknown): error is GrpcError {
  return isError(error) && typeof (error as GrpcError).code === "number" && "details" in error;
}

/** etcd gives unlike failures one gRPC code, so they are told apart by their text, as its own client does. */
export function says(error: unknown, text: string | RegExp): boolean {
  return isGrpcError(error) && (typeof text === "string" ? error.details.includes(text) : text.test(error.details));
}

/** Turns a failure of the endpoint into an `EndpointError`. A refusal of the request stays the gRPC error that it is. */
export function classify(cause: Error): Error {
  // A message that cannot be written to a stream fails with a plain error, which has no status.
  if (!isGrpcError(cause)) return new EndpointError(cause.message, { cause });
  if (says(cause, "Response message parsing error")) {
    return new ResponseError(`etcd's reply cannot be decoded: ${cause.details}`, { cause });
  }
  const transient = PASSING.some((text) => says(cause, text));
  if (isRefusal(cause) && !transient && !says(cause, OF_ONE_MEMBER)) return cause;
  const message = cause.details.replace(/\.? Resolution note: $/, "") || cause.message;
  return new EndpointError(message, { cause, transient });
}

function isRefusal(error: GrpcError): boolean {
  if (says(error, STALE_TOKEN) || says(error, FROM_GATEWAY)) return true;
  if (error.code === UNKNOWN) return REFUSAL_TEXTS.some((text) => says(error, text));
  return REFUSAL_CODES.includes(error.code) && says(error, FROM_ETCD);
}

export interface Header {
  readonly cluster_id: string;
  readonly revision: Revision;
}

/** Only a reply's outer header can be trusted; those nested in a transaction may hold zeros. */
export function headerOf(response: { header?: Header | null }): Header {
  const { header } = response;
  if (header && header.revision !== "0" && isRevision(header.revision)) return header;
  throw new ResponseError("etcd's reply has no revision in its header");
}

/** Checks, from the header of a linearizable read, that the cluster has the history that the floor comes from. */
export function checkHistory({ cluster_id, revision }: Header, attempt: Attempt): void {
  attempt.identify(cluster_id);
  if (!isOlder(revision, attempt.minRevision)) return;
  throw new EndpointError(
    `is at revision ${revision} although ${attempt.minRevision} has been seen, ` +
      `so the cluster was probably restored from a snapshot; ${RESET_ADVICE}`,
    { hasOtherHistory: true },
  );
}
