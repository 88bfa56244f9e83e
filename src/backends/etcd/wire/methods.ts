/**
 * etcd's gRPC methods, and their messages in protobuf.
 *
 * @module
 */
import type { Buffer } from "node:buffer";
import type { Method } from "../../../../ordering/etcd3/grpc.ts";
import { encodeDelete, encodePut, encodeRange, encodeTxn } from "./requests.ts";
import { decodeDelete, decodePut, decodeRange, decodeTxn } from "./responses.ts";

export const RANGE = method("Range", encodeRange, decodeRange);
export const PUT = method("Put", encodePut, decodePut);
export const DELETE_RANGE = method("DeleteRange", encodeDelete, decodeDelete);
export const TXN = method("Txn", encodeTxn, decodeTxn);

function method<Request, Response>(
  name: string,
  requestSerialize: (request: Request) => Buffer,
  responseDeserialize: (bytes: Buffer) => Response,
): Method<Request, Response> {
  return { path: `/etcdserverpb.KV/${name}`, requestSerialize, responseDeserialize };
}
