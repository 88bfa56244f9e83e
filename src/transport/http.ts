/**
 * The HTTP client under the etcd and Kubernetes backends. `dialer.ts` opens sockets, through TLS and proxies.
 * `http2_connection.ts` runs requests on one, and deals with pings and GOAWAY. The pools spread requests over several.
 * `traffic.ts` tells a slow link from a dead one, and `http_status.ts` says what a gateway's refusal means.
 * This file holds the types and errors that they share. Every failure is an `EndpointError`.
 *
 * @module
 */
import type { Buffer } from "node:buffer";
import type { IncomingHttpHeaders } from "node:http";
import { messageOf } from "../../ordering/quote.ts";
import { EndpointError } from "../errors.ts";
import type { Transfer } from "./traffic.ts";

/** How long a server may be silent, while requests wait, before its connection is in doubt. */
export const PING_AFTER_MS = 2000;
/** How long an unused connection is kept. Common load balancers drop one after a minute, without a word. */
export const IDLE_MS = 50_000;
/** How long a server has to answer a ping before its connection counts as dead. */
export const PING_TIMEOUT_MS = 4000;

/** A request to a {@linkcode Pool}. */
export interface Request {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  readonly path: string;
  readonly body?: string;
  readonly accept?: string;
  /** Cancels it. One that has not left by then never does. */
  readonly signal: AbortSignal;
  /** Called as its first byte is about to leave. A stream has no `transfer`. */
  readonly onSend?: (transfer: Transfer | undefined) => void;
}

/** A header that has several values is sent once for each. */
export type RequestHeaders = Record<string, string | string[]>;

/** Takes a reply as it arrives. `end` is called exactly once, and last. */
export interface Receiver {
  head(status: number, headers: IncomingHttpHeaders): void;
  data(chunk: Buffer): void;
  trailers?(headers: IncomingHttpHeaders): void;
  end(error?: Error): void;
}

/** The connections to one server, in one version of HTTP. */
export interface Pool {
  /** How many calls, streams aside, it should be given at once. */
  readonly capacity: number;
  /** Whether it has a connection that takes requests. Once it has none, the server may speak another version. */
  readonly isOpen: boolean;
  /** Resolves, once the request is on its way, to the function that cancels it. */
  send(request: Request, headers: RequestHeaders, receiver: Receiver, endless: boolean): Promise<() => void>;
  /** Lets what is under way finish, and uses new connections from now on. */
  retire(): void;
  close(): void;
}

/** The error for a failed socket. It has no cause, since the runtime hangs sockets and their keys on some errors. */
export function connectionError(error: unknown): EndpointError {
  return error instanceof EndpointError ? error : new EndpointError(messageOf(error));
}

/** The error for a request that this client gave up. */
export function cancelledError(): EndpointError {
  return new EndpointError("the request was cancelled");
}

/** The server reset a request's stream with the word that it has not processed it. */
export class RefusedStreamError extends EndpointError {
  override name = "EndpointError";

  /** The server is there, and a gateway that limits the requests on a connection may do this again and again. */
  constructor(message: string) {
    super(message, { transient: true });
  }
}

/** The error for a server that left a ping unanswered. */
export function pingTimeoutError(ms: number): EndpointError {
  return new EndpointError(`gave no sign of life for ${ms / 1000} s`, { transient: true });
}
