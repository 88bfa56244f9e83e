/** A misplaced character can shift a password anywhere in a URL, so no error quotes any part of one. */
import { InvalidError } from "../../../errors.ts";

const FORM = "postgres://USER:PASSWORD@HOST:PORT[,HOST:PORT…]/DATABASE[?sslmode=MODE&sslrootcert=PATH&schema=NAME]";

/** For a URL that is well formed, but cannot be used. */
export function invalid(problem: string): InvalidError {
  return new InvalidError(`The Postgres URL ${problem}`);
}

export function malformed(problem: string): InvalidError {
  return invalid(`${problem}. Its form is ${FORM}, with special characters %-encoded`);
}
