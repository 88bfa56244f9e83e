import { type ErrorCode, StoreError } from "../../mod.ts";
import { messageOf, quote } from "../../ordering/quote.ts";

/** The store's error codes, and two more: a wrong command line, and data that did not read back as written. */
export type FailureCode = ErrorCode | "usage" | "mismatch";

const EXIT_CODES: Record<FailureCode, number> = {
  bad_response: 1,
  closed: 1,
  usage: 2,
  not_found: 3,
  already_exists: 4,
  conflict: 4,
  fenced: 4,
  invalid: 5,
  too_large: 5,
  unsupported: 5,
  unavailable: 6,
  order_violation: 6,
  no_greater_revision: 6,
  denied: 7,
  outcome_unknown: 8,
  corrupt: 9,
  mismatch: 10,
  compacted: 11,
  no_space: 12,
};

const FILE_PROBLEMS: Record<string, [FailureCode, string]> = {
  ENOENT: ["invalid", "no such file or directory"],
  ENOTDIR: ["invalid", "a part of the path is not a directory"],
  EISDIR: ["invalid", "it is a directory"],
  EACCES: ["denied", "permission denied"],
  EPERM: ["denied", "permission denied"],
  ENOSPC: ["no_space", "the disk is full"],
};

/** An error that a command expects, and so reports without a stack trace. */
export class Failure extends Error {
  constructor(readonly code: FailureCode, message: string) {
    super(message);
  }
}

/** Ends a command without a message, because of a signal or because standard output was closed. */
export class Interruption extends Error {
  constructor(readonly exitCode: number) {
    super("Interrupted");
  }
}

/** A failure at one line of the input. */
export class LineError extends Failure {
  constructor(readonly line: number, problem: string, code: FailureCode = "invalid") {
    super(code, problem);
  }
}

/** The failure for a wrong command line. */
export function usageError(message: string): Failure {
  return new Failure("usage", message);
}

/** The failure for a file that is in the way. */
export function alreadyExists(path: string): Failure {
  return new Failure("already_exists", `${quote(path)} already exists. --overwrite replaces it`);
}

/** Whether an error has a {@linkcode FailureCode}. Any other is reported with its stack trace. */
export function isExpected(error: unknown): error is Failure | StoreError {
  return error instanceof Failure || error instanceof StoreError;
}

/** The process's exit code for a failure. */
export function exitCodeOf(code: FailureCode): number {
  return EXIT_CODES[code];
}

/** Turns a system call's error into a {@linkcode Failure} that names the file. Any other error is returned as it is. */
export function fileFailure(error: unknown, verb: string, path: string): unknown {
  const code = codeOf(error);
  if (!/^E[A-Z]+$/.test(code)) return error;
  const [kind, problem] = FILE_PROBLEMS[code] ?? ["invalid", messageOf(error)];
  return new Failure(kind, `Cannot ${verb} ${quote(path)}: ${problem}`);
}

/** An error's `code` property as text, such as `ENOENT`. */
export function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}
