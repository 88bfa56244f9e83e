import { InvalidError } from "../../../errors.ts";

/**
 * A place in a list, from which the next page starts. The server's continue tokens fall only between its own pages, so
 * this is one such token and an offset from it.
 */
export interface Position {
  /** When the listing began. Every page judges expiry by it, so that they all show one moment. */
  readonly listedAt: number;
  /** The server's token for the page, or empty for the first. */
  readonly token: string;
  /** How many of the objects after `token` have been read in full. */
  readonly skip: number;
  /** The last object that was read, and how many of its entries were. */
  readonly name: string;
  readonly entries: number;
}

const POSITION = /^([0-9]{1,16}) (\S*) ([0-9]{1,9}) ([a-z0-9.-]*) ([0-9]{1,9})$/;

/** The text form of a position, which goes into users' tokens and cursors and so must not change. */
export function encodePosition({ listedAt, token, skip, name, entries }: Position): string {
  return `${listedAt} ${token} ${skip} ${name} ${entries}`;
}

/** Parses the text form of a position. Throws `InvalidError` if it is not one. */
export function decodePosition(text: string): Position {
  const match = POSITION.exec(text);
  if (!match) throw damagedToken();
  const [, listedAt, token, skip, name, entries] = match;
  return { listedAt: Number(listedAt), token, skip: Number(skip), name, entries: Number(entries) };
}

/** The error for a continue token or cursor that this backend did not make. */
export function damagedToken(): InvalidError {
  return new InvalidError("The continue token or cursor is damaged, or comes from another kind of backend");
}
