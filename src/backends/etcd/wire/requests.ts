/** etcd's requests, and how to write each. */
import type { Writer } from "./protobuf.ts";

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

/** Of the revision of the last write, or else of the value. On a range, it must hold for every key. */
export interface Compare extends Span {
  readonly result: keyof typeof RESULTS;
  readonly mod_revision?: string;
  readonly value?: Bytes;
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

export interface WatchCreateRequest extends Span {
  /** Without one, the watch starts after the member's present revision. */
  readonly start_revision?: string;
  readonly progress_notify?: boolean;
  readonly prev_kv?: boolean;
  readonly watch_id?: string;
  readonly fragment?: boolean;
}

export interface WatchRequest {
  readonly create_request?: WatchCreateRequest;
  readonly cancel_request?: { readonly watch_id: string };
  readonly progress_request?: object;
}

const RESULTS = { Equal: 0, Greater: 1, Less: 2 } as const;
const TARGET_MOD_REVISION = 2, TARGET_VALUE = 3;

export function writeRange(writer: Writer, request: RangeRequest): void {
  writer.bytes(1, request.key);
  writer.bytes(2, request.range_end);
  writer.integer(3, request.limit);
  writer.integer(4, request.revision);
  writer.integer(7, request.serializable);
  writer.integer(8, request.keys_only);
  writer.integer(9, request.count_only);
}

export function writePut(writer: Writer, request: PutRequest): void {
  writer.bytes(1, request.key);
  writer.bytes(2, request.value);
  writer.integer(3, request.lease);
  writer.integer(6, request.ignore_lease);
}

export function writeDelete(writer: Writer, request: DeleteRequest): void {
  writer.bytes(1, request.key);
  writer.bytes(2, request.range_end);
  writer.integer(3, request.prev_kv);
}

function writeCompare(writer: Writer, compare: Compare): void {
  writer.integer(1, RESULTS[compare.result]);
  writer.integer(2, compare.value === undefined ? TARGET_MOD_REVISION : TARGET_VALUE);
  writer.bytes(3, compare.key);
  writer.integer(6, compare.mod_revision);
  writer.bytes(7, compare.value);
  writer.bytes(64, compare.range_end);
}

function writeOperation(writer: Writer, operation: Operation): void {
  nest(writer, 1, writeRange, operation.request_range);
  nest(writer, 2, writePut, operation.request_put);
  nest(writer, 3, writeDelete, operation.request_delete_range);
  nest(writer, 4, writeTxn, operation.request_txn);
}

export function writeTxn(writer: Writer, { compare = [], success, failure = [] }: TxnRequest): void {
  for (const one of compare) nest(writer, 1, writeCompare, one);
  for (const one of success) nest(writer, 2, writeOperation, one);
  for (const one of failure) nest(writer, 3, writeOperation, one);
}

export function writeWatch(writer: Writer, request: WatchRequest): void {
  nest(writer, 1, writeWatchCreate, request.create_request);
  nest(writer, 2, (_, { watch_id }) => writer.integer(1, watch_id), request.cancel_request);
  nest(writer, 3, writeEmpty, request.progress_request);
}

function writeWatchCreate(writer: Writer, request: WatchCreateRequest): void {
  writer.bytes(1, request.key);
  writer.bytes(2, request.range_end);
  writer.integer(3, request.start_revision);
  writer.integer(4, request.progress_notify);
  writer.integer(6, request.prev_kv);
  writer.integer(7, request.watch_id);
  writer.integer(8, request.fragment);
}

export function writeLeaseGrant(writer: Writer, { TTL }: { TTL: number }): void {
  writer.integer(1, TTL);
}

export function writeLeaseId(writer: Writer, { ID }: { ID: string }): void {
  writer.integer(1, ID);
}

export function writeLogin(writer: Writer, { name, password }: { name: string; password: string }): void {
  writer.bytes(1, name);
  writer.bytes(2, password);
}

export function writeMemberList(writer: Writer, { linearizable }: { linearizable: boolean }): void {
  writer.integer(1, linearizable);
}

export function writeEmpty(_writer: Writer, _request: object): void {}

function nest<M>(writer: Writer, field: number, write: (writer: Writer, message: M) => void, message?: M): void {
  if (message === undefined) return;
  const start = writer.begin(field);
  write(writer, message);
  writer.end(start);
}
