/**
 * etcd's gRPC methods, and their messages in protobuf. They are coded by hand, and only as far as they are used, since
 * a general codec copies each key and value and reads its schema from disk. Fields keep the names that etcd gives them.
 * The tests check all of this against npm:etcd3's definitions.
 *
 * @module
 */
import type { Buffer } from "node:buffer";
import { frame, FRAME_HEADER_BYTES } from "./framing.ts";
import { Reader, Writer } from "./protobuf.ts";
import * as requests from "./requests.ts";
import * as responses from "./responses.ts";

const USUAL_SIZE = 1024;

export interface Method<Request, Response> {
  readonly path: string;
  /** Gives the message with its gRPC frame header. */
  encode(request: Request): Buffer;
  /** Takes the bare message, and throws a `RangeError` if it is malformed. */
  decode(bytes: Buffer): Response;
}

export const RANGE = method("KV/Range", requests.writeRange, responses.readRange);
export const PUT = method("KV/Put", requests.writePut, responses.readEmpty, ({ value }) => value.length * 3);
export const DELETE_RANGE = method("KV/DeleteRange", requests.writeDelete, responses.readDelete);
export const TXN = method("KV/Txn", requests.writeTxn, responses.readTxn, guessTxnSize);
export const LEASE_GRANT = method("Lease/LeaseGrant", requests.writeLeaseGrant, responses.readLease);
export const LEASE_REVOKE = method("Lease/LeaseRevoke", requests.writeLeaseId, responses.readEmpty);
export const LEASE_TIME_TO_LIVE = method("Lease/LeaseTimeToLive", requests.writeLeaseId, responses.readLease);
export const AUTHENTICATE = method("Auth/Authenticate", requests.writeLogin, responses.readToken);
export const STATUS = method("Maintenance/Status", requests.writeEmpty, responses.readStatus);
export const MEMBER_LIST = method("Cluster/MemberList", requests.writeMemberList, responses.readMemberList);
/** A stream, whose responses go through `WatchDecoder`. */
export const WATCH = { path: "/etcdserverpb.Watch/Watch", encode: encoder(requests.writeWatch) };

type Write<M> = (writer: Writer, message: M) => void;

function method<Request, Response extends responses.Response>(
  name: string,
  write: Write<Request>,
  read: (reader: Reader) => Response,
  guessSize?: (request: Request) => number,
): Method<Request, Response> {
  return { path: `/etcdserverpb.${name}`, encode: encoder(write, guessSize), decode: decoder(read) };
}

function encoder<M>(write: Write<M>, guessSize: (message: M) => number = () => 0): (message: M) => Buffer {
  return (message) => {
    const writer = new Writer(USUAL_SIZE + guessSize(message), FRAME_HEADER_BYTES);
    write(writer, message);
    return frame(writer.finish());
  };
}

/** Only the outermost response has its header read, since no other can be trusted. */
function decoder<M extends responses.Response>(read: (reader: Reader) => M): (bytes: Buffer) => M {
  return (bytes) => {
    const response = read(new Reader(bytes));
    const reader = new Reader(bytes);
    for (let field; !response.header && (field = reader.next());) {
      if (field === 1) response.header = reader.message(responses.readHeader);
      else reader.skip();
    }
    return response;
  };
}

function guessTxnSize({ success }: requests.TxnRequest): number {
  return success.reduce((size, { request_put }) => size + (request_put ? 700 + request_put.value.length : 200), 0);
}
