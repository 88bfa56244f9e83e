import type { Buffer } from "node:buffer";
import type { IncomingHttpHeaders } from "node:http";
import { messageOf } from "../../../../ordering/quote.ts";
import { EndpointError } from "../../../errors.ts";

/** A server that is asked for a sign of life and gives none for this many seconds counts as gone. */
export const SILENT_SECONDS = 4;

export interface Request {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  readonly path: string;
  readonly body?: string;
  readonly accept?: string;
  /** Cancels it. One that has not left by then never does. */
  readonly signal: AbortSignal;
  /** Called just before it leaves. */
  readonly onSend?: () => void;
}

/** Takes a reply as it arrives. `end` is called exactly once, and last. */
export interface Receiver {
  head(status: number, headers: IncomingHttpHeaders): void;
  data(chunk: Buffer): void;
  end(error?: Error): void;
}

/** The connections to one server, in one version of HTTP. */
export interface Wire {
  /** How many calls, streams aside, it should be given at once. */
  readonly capacity: number;
  /** Resolves, once the request is on its way, to the function that cancels it. */
  send(request: Request, headers: Record<string, string>, receiver: Receiver, endless: boolean): Promise<() => void>;
  /** Lets what is under way finish, and uses new connections from now on. */
  retire(): void;
  close(): void;
}

/** The cause is left out, since the runtime hangs sockets and their keys on some of its errors. */
export function broken(error: unknown, notApplied = false): EndpointError {
  if (error instanceof EndpointError) return error;
  const { code } = error as { code?: string };
  return new EndpointError(messageOf(error) || (code ?? "the connection failed"), { notApplied });
}

export function cancelled(notApplied: boolean): EndpointError {
  return new EndpointError("the request was cancelled", { notApplied });
}

export function silent(): EndpointError {
  return new EndpointError(`gave no sign of life for ${SILENT_SECONDS} s`, { transient: true });
}
