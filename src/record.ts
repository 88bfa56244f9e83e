import { Buffer, isUtf8 } from "node:buffer";
import type { Change, Expectation, StoredRecord, StoredValue } from "./backend.ts";
import { FencedError } from "./errors.ts";
import { etagOfRevision } from "./resource/etag.ts";

/** On Deno this is several times as fast as `Buffer`'s decoder, unless it is told to be `fatal`. */
const UTF8 = new TextDecoder("utf-8", { ignoreBOM: true });

export function etagOf(record: StoredRecord): string {
  return record.etag ?? etagOfRevision(record.revision);
}

/** Whether the record under a key, or the lack of one, is what a write expects. */
export function meets(record: StoredRecord | undefined, expect: Expectation | undefined): boolean {
  if (expect === undefined) return true;
  if (expect === "absent") return record === undefined;
  return record !== undefined &&
    (expect.revision === undefined || expect.revision === record.revision) &&
    (expect.etag === undefined || expect.etag === etagOf(record));
}

/** What a fenced write throws when its fence's key is gone. */
export function fencedError(): FencedError {
  return new FencedError("The lock is no longer held, so the write was refused");
}

/** The value's bytes. They may be shared with `value`. */
export function bytesOf(value: StoredValue): Buffer {
  if (typeof value === "string") return Buffer.from(value);
  return Buffer.isBuffer(value) ? value : Buffer.from(value.buffer, value.byteOffset, value.byteLength);
}

/** The value as text. Throws a `TypeError` if it is not UTF-8, where a plain decoder would change it. */
export function textOf(value: StoredValue): string {
  if (typeof value === "string") return value;
  const text = UTF8.decode(value);
  if (text.includes("\ufffd") && !isUtf8(value)) throw new TypeError("it is not UTF-8");
  return text;
}

export function sameValue(a: StoredValue, b: StoredValue): boolean {
  return typeof a === "string" && typeof b === "string" ? a === b : bytesOf(a).equals(bytesOf(b));
}

export function valueStartsWith(value: StoredValue, prefix: string): boolean {
  if (typeof value === "string") return value.startsWith(prefix);
  const bytes = Buffer.from(prefix);
  return bytesOf(value).subarray(0, bytes.length).equals(bytes);
}

/** The length of some records' keys and values. */
export function sizeOfRecords(records: readonly StoredRecord[]): number {
  let bytes = 0;
  for (const { key, value } of records) bytes += key.length + value.length;
  return bytes;
}

/** What a change takes in memory besides its key and values. */
const BYTES_PER_CHANGE = 256;

/** About how much memory a change holds. */
export function sizeOfChange({ key, before, after }: Change): number {
  return BYTES_PER_CHANGE + key.length + (before?.value.length ?? 0) + (after?.value.length ?? 0);
}
