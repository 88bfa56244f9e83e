import { messageOf, quote } from "../../../ordering/quote.ts";
import { CorruptError, DeniedError, EndpointError, InvalidError, NoSpaceError, TooLargeError } from "../../errors.ts";

/** SQLite's primary result codes. */
const PERM = 3, BUSY = 5, LOCKED = 6, READONLY = 8, CORRUPT = 11, FULL = 13, CANTOPEN = 14, PROTOCOL = 15;
const TOOBIG = 18, NOTADB = 26;
/** Extended result codes, for a write to a file that failed, and for a log's index that could not grow. */
const IOERR_WRITE = 778;
const IOERR_SHMSIZE = 4874;
const CODES_BY_TEXT = [["unable to open", CANTOPEN], ["is not a database", NOTADB], ["is locked", BUSY]] as const;

/**
 * Converts a SQLite error to the store's error type, and returns any other as it is. `committing` says that COMMIT
 * itself failed, the only case in which the write may have been applied.
 */
export function translateError(cause: unknown, path: string, committing = false): unknown {
  const { code, errcode } = (cause ?? {}) as { code?: unknown; errcode?: number };
  if (code !== "ERR_SQLITE_ERROR") return cause;
  const message = `${quote(path)}: ${messageOf(cause)}`;
  // SQLite calls only ENOSPC a full disk, and gives no errno for the rest. A commit that was not written whole has not
  // applied, but the index grows only after that.
  if (errcode === IOERR_WRITE || (errcode === IOERR_SHMSIZE && !committing)) {
    const advice = "look for a disk quota or a limit on the size of files, and otherwise for a failing disk";
    return new NoSpaceError(`${message}; a write to the file was refused, so ${advice}`, { cause });
  }
  switch ((errcode ?? codeOfText(messageOf(cause))) & 0xff) {
    case BUSY:
    case LOCKED:
    case PROTOCOL:
      return new EndpointError("another process holds the lock", { cause, notApplied: true, transient: true });
    case FULL:
      return new NoSpaceError(`${message}; free some space and try again`, { cause });
    case TOOBIG:
      return new TooLargeError(message, { cause });
    case CORRUPT:
      return new CorruptError(`${message}; restore it from a backup`, { cause });
    case NOTADB:
      return notRatchetDatabase(path);
    case PERM:
    case READONLY:
      return new DeniedError(`${message}; the file and its folder must be writable`, { cause });
    case CANTOPEN:
      return new InvalidError(`${message}; its folder must exist and be writable`, { cause });
    default:
      return new EndpointError(message, { cause, notApplied: !committing });
  }
}

/** Infers a result code from a message, since Deno gives none for an error in opening a file. */
function codeOfText(message: string): number {
  return CODES_BY_TEXT.find(([text]) => message.includes(text))?.[1] ?? 0;
}

/** The error for a file that Ratchet did not create. */
export function notRatchetDatabase(path: string): InvalidError {
  return new InvalidError(`${quote(path)} is not a Ratchet database, and was left untouched`);
}
