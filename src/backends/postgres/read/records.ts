import { Buffer } from "node:buffer";
import type { StoredRecord } from "../../../backend.ts";

/** The four columns in which the schema's functions give a record: its revision, TTL, and value as text or in hex. */
export type RecordColumns = readonly (string | number | null)[];

/** The record whose columns start at `at`. */
export function recordIn(row: RecordColumns, at: number, key: string): StoredRecord {
  const text = row[at + 2] as string | null, hex = row[at + 3] as string | null;
  const value = text ?? (hex === null ? "" : Buffer.from(hex, "hex"));
  return { key, value, revision: row[at] as string, expires: row[at + 1] !== null };
}

/** The seconds that the record whose columns start at `at` has left, which may be below 0. */
export function ttlIn(row: RecordColumns, at: number): number {
  return Number(row[at + 1] ?? Infinity);
}
