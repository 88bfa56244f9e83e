import { InvalidError } from "../../../errors.ts";

/** A place in a listing. The server's tokens fall only between its pages, so the rest is counted from one. */
export interface Position {
  /** When the listing began. Every page judges expiry by it, so that they all show one moment. */
  readonly instant: number;
  /** The server's token for the page, or empty for the first. */
  readonly token: string;
  /** How many of the objects after `token` are done with. */
  readonly skip: number;
  /** The last object that was read, and how many of its entries were. */
  readonly name: string;
  readonly entries: number;
}

const POSITION = /^([0-9]{1,16}) (\S*) ([0-9]{1,9}) ([a-z0-9.-]*) ([0-9]{1,9})$/;

export function writePosition({ instant, token, skip, name, entries }: Position): string {
  return `${instant} ${token} ${skip} ${name} ${entries}`;
}

export function readPosition(text: string): Position {
  const match = POSITION.exec(text);
  if (!match) throw damagedToken();
  const [, instant, token, skip, name, entries] = match;
  return { instant: Number(instant), token, skip: Number(skip), name, entries: Number(entries) };
}

export function damagedToken(): InvalidError {
  return new InvalidError("The continue token or cursor is damaged, or comes from another kind of backend");
}
