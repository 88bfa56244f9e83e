/** etcd's key-value responses, decoded by hand for the same reason as the requests, and only as far as they are used. */
import { Buffer } from "node:buffer";
import type { Header } from "../../../../ordering/etcd.ts";
import { Reader } from "./protobuf.ts";

export interface KeyValue {
  key: Buffer;
  value: Buffer;
  mod_revision: string;
  lease: string;
}

/** Only the outermost response has its header read, since no other can be trusted. */
export interface Response {
  header?: Header;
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

const EMPTY = Buffer.alloc(0);

export const decodeRange = decoder(readRange);
export const decodePut = decoder(readPut);
export const decodeDelete = decoder(readDelete);
export const decodeTxn = decoder(readTxn);

function decoder<M extends Response>(read: (reader: Reader) => M): (bytes: Buffer) => M {
  return (bytes) => {
    const response = read(new Reader(bytes));
    const reader = new Reader(bytes);
    for (let field; !response.header && (field = reader.next());) {
      if (field === 1) response.header = reader.message(readHeader);
      else reader.skip();
    }
    return response;
  };
}

function readHeader(reader: Reader): Header {
  const header = { cluster_id: "0", revision: "0" };
  for (let field; (field = reader.next());) {
    if (field === 1) header.cluster_id = reader.integer(false);
    else if (field === 3) header.revision = reader.integer();
    else reader.skip();
  }
  return header;
}

function readKeyValue(reader: Reader): KeyValue {
  const kv: KeyValue = { key: EMPTY, value: EMPTY, mod_revision: "0", lease: "0" };
  for (let field; (field = reader.next());) {
    if (field === 1) kv.key = reader.bytes();
    else if (field === 3) kv.mod_revision = reader.integer();
    else if (field === 5) kv.value = reader.bytes();
    else if (field === 6) kv.lease = reader.integer();
    else reader.skip();
  }
  return kv;
}

function readRange(reader: Reader): RangeResponse {
  const response: RangeResponse = { kvs: [], more: false, count: "0" };
  for (let field; (field = reader.next());) {
    if (field === 2) response.kvs.push(reader.message(readKeyValue));
    else if (field === 3) response.more = reader.integer() !== "0";
    else if (field === 4) response.count = reader.integer();
    else reader.skip();
  }
  return response;
}

function readPut(reader: Reader): Response {
  while (reader.next()) reader.skip();
  return {};
}

function readDelete(reader: Reader): DeleteResponse {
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
    else if (field === 2) result.response_put = reader.message(readPut);
    else if (field === 3) result.response_delete_range = reader.message(readDelete);
    else if (field === 4) result.response_txn = reader.message(readTxn);
    else reader.skip();
  }
  return result;
}

function readTxn(reader: Reader): TxnResponse {
  const response: TxnResponse = { succeeded: false, responses: [] };
  for (let field; (field = reader.next());) {
    if (field === 2) response.succeeded = reader.integer() !== "0";
    else if (field === 3) response.responses.push(reader.message(readResult));
    else reader.skip();
  }
  return response;
}
