import { messageOf } from "../../../ordering/quote.ts";
import { isError } from "../../../ordering/realms.ts";
import { DeniedError, EndpointError, InvalidError, NoSpaceError, StoreError } from "../../errors.ts";

/** What npm:pg throws for an error that the server or a pooler sent. */
interface ServerError extends Error {
  readonly code: string;
  readonly severity: string;
}

/** The SQLSTATEs that have a meaning here. */
export const SqlState = {
  protocolViolation: "08P01",
  readOnly: "25006",
  noDatabase: "3D000",
  noSchema: "3F000",
  noPrivilege: "42501",
  noFunction: "42883",
  noTable: "42P01",
  diskFull: "53100",
  tooManyConnections: "53300",
  lockTimeout: "55P03",
  cannotConnectNow: "57P03",
  noRow: "P0002",
} as const;

function isServerError(error: unknown): error is ServerError {
  return isError(error) && "severity" in error && "code" in error;
}

export function sqlStateOf(error: unknown): string | undefined {
  return isServerError(error) ? error.code : undefined;
}

/** Whether a statement failed because the schema, or something in it, is not there. */
export function isSchemaMissing(error: unknown): boolean {
  const state = sqlStateOf(error);
  return state === SqlState.noSchema || state === SqlState.noFunction || state === SqlState.noTable;
}

/** The error for a connection that could not be opened. PgBouncer gives one SQLSTATE for all, so its words count. */
export function connectionError(cause: unknown): Error {
  if (cause instanceof StoreError) return cause;
  const state = sqlStateOf(cause), message = messageOf(cause);
  const poolerSays = (words: RegExp) => state === SqlState.protocolViolation && words.test(message);
  if (state?.startsWith("28") || state === SqlState.noPrivilege || poolerSays(/authentication failed|no such user/)) {
    return new DeniedError(
      `Postgres refused the login: ${message}. Check the user, the password and the TLS settings`,
      { cause },
    );
  }
  if (state === SqlState.noDatabase || poolerSays(/no such database|database .* does not exist/)) {
    return new InvalidError(`Postgres has no such database: ${message}`, { cause });
  }
  if (/unable to verify|self.signed|UnknownIssuer/i.test(message)) {
    return new EndpointError(`${message}; sslrootcert must name its CA's PEM file`, { cause });
  }
  const isFull = state === SqlState.tooManyConnections || poolerSays(/no more connections/);
  const transient = state === SqlState.cannotConnectNow;
  return new EndpointError(isFull ? `has too many connections: ${message}` : message, {
    cause,
    transient,
  });
}

/** The error for a statement that failed. None says that a write did not apply, since only its receipt can. */
export function statementError(cause: unknown): Error {
  if (cause instanceof StoreError) return cause;
  const state = sqlStateOf(cause) ?? "", message = messageOf(cause);
  if (state === SqlState.noPrivilege) {
    const advice = "`ratchet schema --role ROLE` prints the SQL that makes the tables and grants their use";
    return new DeniedError(`The Postgres role lacks a privilege: ${message}. ${advice}`, { cause });
  }
  if (state === SqlState.diskFull) return new NoSpaceError(`The disk of Postgres is full: ${message}`, { cause });
  if (state.startsWith("22")) return new InvalidError(`Postgres refused the data: ${message}`, { cause });
  // Class 40 is a deadlock, a serialization failure, or a replica's query that stood in the way of its replay.
  const isContended = state === SqlState.lockTimeout || state.startsWith("40");
  return new EndpointError(state ? `${message} (SQLSTATE ${state})` : message, { cause, transient: isContended });
}
