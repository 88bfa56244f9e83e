/** gRPC's status, as HTTP/2 carries it. */
import type { IncomingHttpHeaders } from "node:http";
import { classify, type GrpcError } from "../../../../ordering/etcd.ts";
import { EndpointError } from "../../../errors.ts";
import { describeStatus, parseRetryAfter, statusError } from "../../../transport/http_status.ts";

const UNKNOWN = 2;
const RESOURCE_EXHAUSTED = 8;
const UNIMPLEMENTED = 12;
const UNAVAILABLE = 14;
/** How a gateway says that it does not pass a method on. */
const NO_SUCH_METHOD = [404, 405, 501];

class StatusError extends Error implements GrpcError {
  constructor(readonly code: number, readonly details: string) {
    super(`gRPC status ${code}: ${details}`);
  }
}

/** The status of one call, gathered from its headers and trailers. */
export class CallStatus {
  #code: number | undefined;
  #details = "";
  /** The failure that the HTTP status means, if the reply is not gRPC's. */
  #httpError: Error | undefined;
  /** Whether the body holds gRPC messages, and not a proxy's error page. */
  hasMessages = false;

  /** A call that fails at once has its status in the headers. */
  head(status: number, headers: IncomingHttpHeaders): void {
    this.hasMessages = status === 200 && (headers["content-type"]?.startsWith("application/grpc") ?? false);
    if (!this.hasMessages) this.#httpError = httpError(status, headers);
    this.trailers(headers);
  }

  trailers({ "grpc-status": code, "grpc-message": message = "" }: IncomingHttpHeaders): void {
    if (code === undefined || (!this.hasMessages && code === "0")) return;
    this.#code = /^[0-9]{1,2}$/.test(String(code)) ? Number(code) : UNKNOWN;
    this.#details = percentDecode(String(message));
  }

  /** Why a call that has ended failed, if it did: a `GrpcError` for etcd's refusal, or else a `StoreError`. */
  get error(): Error | undefined {
    if (this.#code === undefined) return this.#httpError ?? new EndpointError("the reply ended without a gRPC status");
    return this.#code === 0 ? undefined : classify(new StatusError(this.#code, this.#details));
  }
}

/** The refusal of a request that is over this client's own limit. It was not sent. */
export function requestTooLarge(limit: number): GrpcError {
  return new StatusError(RESOURCE_EXHAUSTED, `the request is a message larger than max (${limit} bytes)`);
}

/**
 * Recognizes `etcd grpc-proxy`'s refusal to pass on a request of `bytes`. gRPC has the same words for a reply that
 * is too large, so they count only if the request was over the limit that they name.
 */
export function proxyRefusal(error: Error | undefined, bytes: number): GrpcError | undefined {
  const limit = Number(
    error && /^trying to send message larger than max \([0-9]+ vs\. ([0-9]+)/.exec(error.message)?.[1],
  );
  return bytes > limit ? requestTooLarge(limit) : undefined;
}

/** The failure of a call whose reply is over this client's own limit. A write may have been applied. */
export function replyTooLarge(limit: number): Error {
  return classify(new StatusError(RESOURCE_EXHAUSTED, `the reply is a message larger than max (${limit} bytes)`));
}

function httpError(status: number, headers: IncomingHttpHeaders): Error {
  const detail = `answered with ${describeStatus(status)}, and not with gRPC`;
  const cause = new StatusError(NO_SUCH_METHOD.includes(status) ? UNIMPLEMENTED : UNAVAILABLE, detail);
  return statusError(status, detail, { cause, retryAfterMs: parseRetryAfter(headers["retry-after"]) });
}

function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
