import { isGrpcError, PERMISSION_DENIED, says } from "../../../ordering/etcd.ts";
import {
  CompactedError,
  DeniedError,
  EndpointError,
  InvalidError,
  NoSpaceError,
  ResponseError,
  TooLargeError,
} from "../../errors.ts";

const UNIMPLEMENTED = 12, UNAUTHENTICATED = 16;

export const TOO_MANY_OPERATIONS = "too many operations in txn";
export const TOO_MANY_BYTES = /request is too large|message larger than max/;
export const NO_SPACE = "database space exceeded";
export const KEY_GONE = "key not found";
export const LEASE_GONE = "requested lease not found";

/** How a handshake fails when only one side speaks TLS. A proxy whose server is down can look the same. */
const PLAINTEXT_REFUSED = /connection closed|ECONNRESET|EPIPE|Protocol error/;
const TLS_REFUSED = /before secure TLS connection|ECONNRESET|wrong version number|InvalidContentType/;

/** Gives etcd's refusals their types, and leaves other errors alone. */
export function translate(cause: unknown): unknown {
  if (!isGrpcError(cause)) return cause;
  const refusal = `etcd refused the request (${cause.details})`;
  if (says(cause, "has been compacted")) return compacted(cause);
  if (says(cause, TOO_MANY_BYTES)) {
    return new TooLargeError(`${refusal}: its limit is --max-request-bytes, 1.5 MiB by default`, { cause });
  }
  if (says(cause, TOO_MANY_OPERATIONS)) {
    return new TooLargeError(`${refusal}: its limit is --max-txn-ops, 128 operations by default`, { cause });
  }
  if (says(cause, NO_SPACE)) {
    return new NoSpaceError("etcd's quota is full: compact, defragment, and then disarm its NOSPACE alarm", { cause });
  }
  if (says(cause, "authentication failed")) return new DeniedError("etcd refused the user name or password", { cause });
  if (says(cause, "user name is empty")) return new DeniedError("etcd requires a user name and password", { cause });
  if (says(cause, PERMISSION_DENIED)) {
    const advice = "the user's role needs read permission on these keys, and write permission to change them. " +
      'Locks keep their keys under "ratchet|", and the prefix option goes before every key';
    return new DeniedError(`${refusal}: ${advice}`, { cause });
  }
  if (cause.code === UNAUTHENTICATED || says(cause, "auth")) return new DeniedError(refusal, { cause });
  return new InvalidError(refusal, { cause });
}

/** Adds a hint to the error of a failed dial, if the URL's scheme may be the cause. */
export function withSchemeHint(error: unknown, server: URL): unknown {
  const [symptom, hint] = server.protocol === "https:"
    ? [TLS_REFUSED, "if this port has no TLS, use etcd:// with no TLS settings"]
    : [PLAINTEXT_REFUSED, "if this port has TLS, use etcds://"];
  if (!(error instanceof EndpointError) || !symptom.test(error.message)) return error;
  return new EndpointError(`${error.message}; ${hint}`, { transient: error.transient });
}

/** Whether a read's reply was over this client's limit or the server's, so that asking for less would help. */
export function isReplyTooLarge(error: unknown): boolean {
  return error instanceof EndpointError && says(error.cause, TOO_MANY_BYTES);
}

/** Whether etcd, a gateway or this client refused a request for its size. */
export function isRequestTooLarge(error: unknown): boolean {
  return error instanceof TooLargeError || says(error, TOO_MANY_BYTES);
}

export function isUnimplemented(error: unknown): boolean {
  return error instanceof EndpointError && isGrpcError(error.cause) && error.cause.code === UNIMPLEMENTED;
}

export function isLearnersRefusal(error: unknown): boolean {
  return error instanceof EndpointError && says(error.cause, "not supported for learner");
}

export function compacted(cause?: unknown): CompactedError {
  return new CompactedError("etcd has compacted the revision that was needed; list again", { cause });
}

export function malformed(problem: string): ResponseError {
  return new ResponseError(`etcd's reply is malformed: ${problem}`);
}
