/**
 * How ids, queries and data map to stored keys and values, for resources and for plain keys.
 *
 * @module
 */
import { messageOf, quote } from "../../../ordering/quote.ts";
import type { Revision } from "../../../ordering/revision.ts";
import type { StoredRecord, StoredValue, ValueCondition } from "../../backend.ts";
import { CorruptError } from "../../errors.ts";
import { etagOf } from "../../record.ts";
import {
  findInexactNumber,
  isIntegerLiteral,
  type NumberMode,
  parseExactJson,
  stringifyExactJson,
} from "../../resource/exact_number.ts";
import type { Filter } from "../../resource/filter.ts";
import type { Selection } from "../../resource/selection.ts";
import type { Entry } from "../api/entry.ts";

/** An entry's id as it will be reported, and its stored key. */
export interface Address {
  readonly id: string;
  readonly key: string;
}

/** What is stored beside a resource's data. */
export interface EntryMetadata {
  readonly apiVersion?: string;
  readonly contentType?: string;
}

/** Data that has been checked and is ready to be written. */
export interface Draft<T> {
  readonly value: StoredValue;
  /** The revision that the data itself says it is based on. */
  readonly basedOn?: Revision;
  /** The entry that a successful write returns. */
  entryAt(revision: Revision, etag: string): Entry<T>;
  /** Whether a record already holds the same data, however it was formatted. */
  isIn(record: StoredRecord): boolean;
}

/** What lies beneath an entry. */
export interface Subtree {
  readonly selection: Selection;
  /** For a selection that is not exact: a range in it, and a condition under which all of that range is selected. */
  readonly children?: ValueCondition;
}

/** Any query. */
export interface Filtered {
  readonly filters?: readonly Filter[];
}

/** All that differs between resources and plain keys: how ids, queries and data map to stored keys and values. */
export interface Layout<T, Q extends Filtered> {
  /** What its numbers are read as, and so what a filter may compare with. */
  readonly numbers?: NumberMode;
  /** The same object for the layouts of one store that make the same data of a value. */
  readonly decoding: object;
  locate(id: string): Address;
  select(query: Q): Selection;
  subtreeOf(address: Address): Subtree;
  /** Present if data passes through a schema before it is drafted. */
  readonly parse?: (data: unknown) => T | Promise<T>;
  draft(id: string, data: T, metadata: EntryMetadata): Draft<T>;
  /** With `exactNumbers`, a number that JavaScript would round makes the value corrupt. */
  decode(record: StoredRecord, exactNumbers?: boolean): Entry<T>;
  idOf(key: string): string | undefined;
}

/** The store's settings that bear on encoding and decoding. */
export interface Limits {
  readonly maxValueBytes: number;
  readonly exactNumbers: boolean;
  readonly numbers?: NumberMode;
}

/**
 * Makes an entry, field by field. With a literal, once a caller has kept many entries, V8 would allocate every later
 * one in its old generation, and its data would outlive its use.
 */
export function newEntry<T>(id: string, data: T, etag: string, revision: Revision): Entry<T> {
  const entry = {} as Entry<T>;
  entry.id = id;
  entry.data = data;
  entry.etag = etag;
  entry.revision = revision;
  return entry;
}

/** The JSON text of data that `copyJson` has passed. */
export function toStoredJson(data: unknown, numbers: NumberMode = "double"): string {
  return numbers === "double" ? JSON.stringify(data) : stringifyExactJson(data);
}

export function parseStoredJson(text: string, exactNumbers: boolean, numbers: NumberMode = "double"): unknown {
  let value: unknown;
  try {
    value = parseExactJson(text, numbers);
  } catch {
    // The parser's own message quotes the text, which may be a secret.
    throw new SyntaxError("it is not JSON");
  }
  const inexact = exactNumbers && findInexactNumber(text, numbers);
  if (!inexact) return value;
  const advice = isIntegerLiteral(inexact.literal) ? "; the store option bigint: true keeps it exact" : "";
  throw new RangeError(`JavaScript would round the number ${quote(inexact.literal)} in it${advice}`);
}

export function corrupt(key: string, id: string | undefined, cause: unknown): CorruptError {
  return new CorruptError(`The value of ${quote(key)} cannot be read: ${messageOf(cause)}`, { key, id, cause });
}

/** Gives the error for a value that cannot be decoded, in place of throwing it. */
export function tryDecode<T>(layout: Layout<T, never>, record: StoredRecord): Entry<T> | CorruptError {
  try {
    return layout.decode(record);
  } catch (error) {
    if (error instanceof CorruptError) return error;
    throw error;
  }
}

/** The last entry of a record that is gone. The deletion has happened, so a corrupt value only leaves `data` unset. */
export function deletedEntry<T>(layout: Layout<T, never>, record: StoredRecord, revision: Revision): Entry<T> {
  const etag = etagOf(record);
  const entry = tryDecode(layout, { key: record.key, value: record.value, revision, etag });
  return entry instanceof CorruptError ? { id: entry.id ?? record.key, data: undefined as T, etag, revision } : entry;
}
