/**
 * etcd's key-value requests, encoded by hand. They are on every call's path, where the general encoder's copies of each
 * key and value showed in the profile. The tests check this against npm:etcd3's own definitions.
 */
import type { Buffer } from "node:buffer";
import { Writer } from "./protobuf.ts";

type Bytes = string | Uint8Array;

export interface Span {
  readonly key: Bytes;
  readonly range_end?: Bytes;
}

export interface RangeRequest extends Span {
  readonly limit?: number;
  readonly revision?: string;
  readonly serializable?: boolean;
  readonly keys_only?: boolean;
  readonly count_only?: boolean;
}

export interface PutRequest {
  readonly key: Bytes;
  readonly value: Bytes;
  readonly lease?: string;
  readonly ignore_lease?: boolean;
}

export interface DeleteRequest extends Span {
  readonly prev_kv?: boolean;
}

/** Always of the revision of the last write. */
export interface Compare extends Span {
  readonly result: keyof typeof RESULTS;
  readonly mod_revision: string;
}

export interface Operation {
  readonly request_range?: RangeRequest;
  readonly request_put?: PutRequest;
  readonly request_delete_range?: DeleteRequest;
  readonly request_txn?: TxnRequest;
}

export interface TxnRequest {
  readonly compare?: readonly Compare[];
  readonly success: readonly Operation[];
  readonly failure?: readonly Operation[];
}

const RESULTS = { Equal: 0, Greater: 1, Less: 2 } as const;
const TARGET_MOD_REVISION = 2;
const USUAL_SIZE = 1024;

export const encodeRange = encoder(writeRange, () => 0);
export const encodePut = encoder(writePut, ({ value }) => value.length * 3);
export const encodeDelete = encoder(writeDelete, () => 0);
export const encodeTxn = encoder(
  writeTxn,
  ({ success }) =>
    success.reduce((size, { request_put }) => size + (request_put ? 700 + request_put.value.length : 200), 0),
);

function encoder<M>(write: (writer: Writer, message: M) => void, guessSize: (message: M) => number) {
  return (message: M): Buffer => {
    const writer = new Writer(USUAL_SIZE + guessSize(message));
    write(writer, message);
    return writer.finish();
  };
}

function writeRange(writer: Writer, request: RangeRequest): void {
  writer.bytes(1, request.key);
  writer.bytes(2, request.range_end);
  writer.integer(3, request.limit);
  writer.integer(4, request.revision);
  writer.integer(7, request.serializable);
  writer.integer(8, request.keys_only);
  writer.integer(9, request.count_only);
}

function writePut(writer: Writer, request: PutRequest): void {
  writer.bytes(1, request.key);
  writer.bytes(2, request.value);
  writer.integer(3, request.lease);
  writer.integer(6, request.ignore_lease);
}

function writeDelete(writer: Writer, request: DeleteRequest): void {
  writer.bytes(1, request.key);
  writer.bytes(2, request.range_end);
  writer.integer(3, request.prev_kv);
}

function writeCompare(writer: Writer, compare: Compare): void {
  writer.integer(1, RESULTS[compare.result]);
  writer.integer(2, TARGET_MOD_REVISION);
  writer.bytes(3, compare.key);
  writer.integer(6, compare.mod_revision);
  writer.bytes(64, compare.range_end);
}

function writeOperation(writer: Writer, operation: Operation): void {
  nest(writer, 1, writeRange, operation.request_range);
  nest(writer, 2, writePut, operation.request_put);
  nest(writer, 3, writeDelete, operation.request_delete_range);
  nest(writer, 4, writeTxn, operation.request_txn);
}

function writeTxn(writer: Writer, { compare = [], success, failure = [] }: TxnRequest): void {
  for (const one of compare) nest(writer, 1, writeCompare, one);
  for (const one of success) nest(writer, 2, writeOperation, one);
  for (const one of failure) nest(writer, 3, writeOperation, one);
}

function nest<M>(writer: Writer, field: number, write: (writer: Writer, message: M) => void, message?: M): void {
  if (message === undefined) return;
  const start = writer.begin(field);
  write(writer, message);
  writer.end(start);
}
