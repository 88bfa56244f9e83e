import { type ErrorCode, StoreError } from "../../mod.ts";
import { messageOf, quote } from "../../ordering/quote.ts";

export type FailureCode = ErrorCode | "usage" | "mismatch";

const EXIT_CODES: Record<FailureCode, number> = {
  bad_response: 1,
  closed: 1,
  usage: 2,
  not_found: 3,
  already_exists: 4,
  conflict: 4,
  invalid: 5,
  too_large: 5,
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

/** An ending that the command expects, and so reports without a stack trace. */
export class Failure extends Error {
  constructor(readonly code: FailureCode, message: string) {
    super(message);
  }
}

/** A signal, or a reader that has gone. Neither needs a message. */
export class Interruption extends Error {
  constructor(readonly exitCode: number) {
    super("Interrupted");
  }
}

/** Something wrong at one line of the input. */
export class LineError extends Failure {
  constructor(readonly line: number, problem: string, code: FailureCode = "invalid") {
    super(code, problem);
  }
}

export function isExpected(error: unknown): error is Failure | StoreError {
  return error instanceof Failure || error instanceof StoreError;
}

export function exitCodeOf(code: FailureCode): number {
  return EXIT_CODES[code];
}

/** Puts a system call's error into words. Any other error is returned as it is. */
export function fileFailure(error: unknown, verb: string, path: string): unknown {
  const code = codeOf(error);
  if (!/^E[A-Z]+$/.test(code)) return error;
  const [kind, problem] = FILE_PROBLEMS[code] ?? ["invalid", messageOf(error)];
  return new Failure(kind, `Cannot ${verb} ${quote(path)}: ${problem}`);
}

export function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}
