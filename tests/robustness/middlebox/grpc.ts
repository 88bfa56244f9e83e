// etcd's gRPC API, as the HTTP middlebox needs to know it.
import { Buffer } from "node:buffer";
import { GATEWAY_REFUSALS, type HttpApi, type HttpRefusal } from "./http.ts";

const UNKNOWN = 2;
const INVALID_ARGUMENT = 3;
const DEADLINE_EXCEEDED = 4;
const PERMISSION_DENIED = 7;
const RESOURCE_EXHAUSTED = 8;
const FAILED_PRECONDITION = 9;
const UNAVAILABLE = 14;

export const ETCD_API: HttpApi = {
  refusals: [
    ...GATEWAY_REFUSALS,
    // From etcd's api/v3rpc/rpctypes/error.go.
    status(UNAVAILABLE, "etcdserver: no leader"),
    status(UNAVAILABLE, "etcdserver: leader changed"),
    status(UNAVAILABLE, "etcdserver: request timed out"),
    status(UNAVAILABLE, "etcdserver: server stopped"),
    status(RESOURCE_EXHAUSTED, "etcdserver: too many requests"),
    status(FAILED_PRECONDITION, "etcdserver: rpc not supported for learner"),
    status(PERMISSION_DENIED, "etcdserver: permission denied", "denied"),
    status(RESOURCE_EXHAUSTED, "etcdserver: mvcc: database space exceeded", "no_space"),
    status(INVALID_ARGUMENT, "etcdserver: request is too large", "too_large"),
    status(UNKNOWN, "raft proposal dropped"),
    status(DEADLINE_EXCEEDED, "context deadline exceeded"),
    // From Envoy.
    status(UNAVAILABLE, "no healthy upstream"),
  ],
  isStream: (headers) => /\/(Watch|LeaseKeepAlive)$/.test(headers[":path"]!),
  // Reads come as transactions too, but only writes and settlements name a receipt.
  isWrite: (headers, body) =>
    /\/(Put|DeleteRange|LeaseGrant|LeaseRevoke)$/.test(headers[":path"]!) || body.includes("ratchet|receipt|"),
};

function status(code: number, message: string, excuses?: HttpRefusal["excuses"]): HttpRefusal {
  const headers = { "content-type": "application/grpc", "grpc-status": String(code), "grpc-message": message };
  return { name: message, excuses, reply: { status: 200, headers, body: Buffer.alloc(0) } };
}
