/** What an HTTP status means by itself, as when a gateway gave it and not the server behind. */
import { STATUS_CODES } from "node:http";
import { DeniedError, EndpointError, InvalidError, type StoreError, TooLargeError } from "../errors.ts";

/** Request Timeout, Too Early, Too Many Requests, Service Unavailable, Gateway Timeout. */
const PASSING = [408, 425, 429, 503, 504];
/** Not Found, Method Not Allowed, Misdirected Request. Another endpoint may be set up better. */
const WRONG_PLACE = [404, 405, 421];

export interface StatusOptions extends ErrorOptions {
  readonly retryAfterMs?: number;
}

/** A status as a message shows it, such as "HTTP 502 Bad Gateway". */
export function describeStatus(status: number): string {
  return `HTTP ${status} ${STATUS_CODES[status] ?? ""}`.trimEnd();
}

/**
 * The error for a status other than success. `detail` describes the reply. Only an `EndpointError` leads to another
 * try. None says that a write has not applied, since the gateway may have passed on an earlier copy of it.
 */
export function statusError(status: number, detail: string, options: StatusOptions = {}): StoreError {
  const { cause, retryAfterMs } = options;
  if (status === 413) {
    const advice = "raise its limit on a request's size, such as nginx's client_max_body_size";
    return new TooLargeError(`A gateway refused the request as too large (${detail}); ${advice}`, { cause });
  }
  if (status === 414 || status === 431) {
    return new TooLargeError(`A gateway refused the request's URL or headers as too large (${detail})`, { cause });
  }
  if (status === 401 || status === 403 || status === 407) {
    return new DeniedError(`A gateway denied the request (${detail}); check what it requires of clients`, { cause });
  }
  if (PASSING.includes(status)) return new EndpointError(detail, { cause, retryAfterMs, transient: true });
  if (status >= 400 && status < 500 && !WRONG_PLACE.includes(status)) {
    return new InvalidError(`The server or a gateway refused the request (${detail})`, { cause });
  }
  const advice = status >= 300 && status < 400 ? "; redirects are not followed, so give the final address" : "";
  return new EndpointError(detail + advice, { cause, retryAfterMs });
}

/** The delay in milliseconds that a `Retry-After` asks for, which is either seconds or a date. */
export function parseRetryAfter(retryAfter = ""): number | undefined {
  const ms = /^[0-9]+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now();
  return Number.isNaN(ms) ? undefined : Math.max(0, ms);
}
