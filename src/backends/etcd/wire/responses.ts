/** etcd's responses, and how to read each. */
import { Buffer } from "node:buffer";
import type { Header } from "../../../../ordering/etcd.ts";
import type { Reader } from "./protobuf.ts";

export interface KeyValue {
  key: Buffer;
  value: Buffer;
  mod_revision: string;
  version: string;
  lease: string;
}

export interface Response {
  header?: Header & { readonly member_id: string };
}

export interface RangeResponse extends Response {
  kvs: KeyValue[];
  more: boolean;
  count: string;
}

export interface DeleteResponse extends Response {
  deleted: string;
  prev_kvs: KeyValue[];
}

export interface Result {
  response_range?: RangeResponse;
  response_put?: Response;
  response_delete_range?: DeleteResponse;
  response_txn?: TxnResponse;
}

export interface TxnResponse extends Response {
  succeeded: boolean;
  responses: Result[];
}

export interface WatchEvent {
  type: "Put" | "Delete";
  kv: KeyValue | undefined;
  prev_kv: KeyValue | undefined;
}

export interface WatchResponse extends Response {
  watch_id: string;
  created: boolean;
  canceled: boolean;
  compact_revision: string;
  cancel_reason: string;
  /** More events of the same response follow, perhaps of the same revision. */
  fragment: boolean;
  events: WatchEvent[];
}

/** The answer to a grant, a renewal or a question about a lease. A lease that is gone has a TTL of 0 or less. */
export interface LeaseResponse extends Response {
  ID: string;
  TTL: string;
}

export interface StatusResponse extends Response {
  version: string;
  leader: string;
  errors: string[];
}

export interface ClusterMember {
  clientURLs: string[];
  isLearner: boolean;
}

const EMPTY = Buffer.alloc(0);

export function readHeader(reader: Reader): NonNullable<Response["header"]> {
  const header = { cluster_id: "0", member_id: "0", revision: "0" };
  for (let field; (field = reader.next());) {
    if (field === 1) header.cluster_id = reader.integer(false);
    else if (field === 2) header.member_id = reader.integer(false);
    else if (field === 3) header.revision = reader.integer();
    else reader.skip();
  }
  return header;
}

function readKeyValue(reader: Reader): KeyValue {
  const kv: KeyValue = { key: EMPTY, value: EMPTY, mod_revision: "0", version: "0", lease: "0" };
  for (let field; (field = reader.next());) {
    if (field === 1) kv.key = reader.bytes();
    else if (field === 3) kv.mod_revision = reader.integer();
    else if (field === 4) kv.version = reader.integer();
    else if (field === 5) kv.value = reader.bytes();
    else if (field === 6) kv.lease = reader.integer();
    else reader.skip();
  }
  return kv;
}

export function readRange(reader: Reader): RangeResponse {
  const response: RangeResponse = { kvs: [], more: false, count: "0" };
  for (let field; (field = reader.next());) {
    if (field === 2) response.kvs.push(reader.message(readKeyValue));
    else if (field === 3) response.more = reader.boolean();
    else if (field === 4) response.count = reader.integer();
    else reader.skip();
  }
  return response;
}

export function readEmpty(reader: Reader): Response {
  while (reader.next()) reader.skip();
  return {};
}

export function readDelete(reader: Reader): DeleteResponse {
  const response: DeleteResponse = { deleted: "0", prev_kvs: [] };
  for (let field; (field = reader.next());) {
    if (field === 2) response.deleted = reader.integer();
    else if (field === 3) response.prev_kvs.push(reader.message(readKeyValue));
    else reader.skip();
  }
  return response;
}

function readResult(reader: Reader): Result {
  const result: Result = {};
  for (let field; (field = reader.next());) {
    if (field === 1) result.response_range = reader.message(readRange);
    else if (field === 2) result.response_put = reader.message(readEmpty);
    else if (field === 3) result.response_delete_range = reader.message(readDelete);
    else if (field === 4) result.response_txn = reader.message(readTxn);
    else reader.skip();
  }
  return result;
}

export function readTxn(reader: Reader): TxnResponse {
  const response: TxnResponse = { succeeded: false, responses: [] };
  for (let field; (field = reader.next());) {
    if (field === 2) response.succeeded = reader.boolean();
    else if (field === 3) response.responses.push(reader.message(readResult));
    else reader.skip();
  }
  return response;
}

export function readEvent(reader: Reader): WatchEvent {
  const event: WatchEvent = { type: "Put", kv: undefined, prev_kv: undefined };
  for (let field; (field = reader.next());) {
    if (field === 1) event.type = reader.boolean() ? "Delete" : "Put";
    else if (field === 2) event.kv = reader.message(readKeyValue);
    else if (field === 3) event.prev_kv = reader.message(readKeyValue);
    else reader.skip();
  }
  return event;
}

export function readLease(reader: Reader): LeaseResponse {
  const response = { ID: "0", TTL: "0" };
  for (let field; (field = reader.next());) {
    if (field === 2) response.ID = reader.integer();
    else if (field === 3) response.TTL = reader.integer();
    else reader.skip();
  }
  return response;
}

export function readToken(reader: Reader): Response & { token: string } {
  const response = { token: "" };
  for (let field; (field = reader.next());) {
    if (field === 2) response.token = reader.text();
    else reader.skip();
  }
  return response;
}

export function readStatus(reader: Reader): StatusResponse {
  const response: StatusResponse = { version: "", leader: "0", errors: [] };
  for (let field; (field = reader.next());) {
    if (field === 2) response.version = reader.text();
    else if (field === 4) response.leader = reader.integer(false);
    else if (field === 8) response.errors.push(reader.text());
    else reader.skip();
  }
  return response;
}

export function readMemberList(reader: Reader): Response & { members: ClusterMember[] } {
  const members: ClusterMember[] = [];
  for (let field; (field = reader.next());) {
    if (field === 2) members.push(reader.message(readMember));
    else reader.skip();
  }
  return { members };
}

function readMember(reader: Reader): ClusterMember {
  const member: ClusterMember = { clientURLs: [], isLearner: false };
  for (let field; (field = reader.next());) {
    if (field === 4) member.clientURLs.push(reader.text());
    else if (field === 5) member.isLearner = reader.boolean();
    else reader.skip();
  }
  return member;
}
