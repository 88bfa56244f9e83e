import { Buffer } from "node:buffer";
import type { IRangeRequest, ITxnRequest, ITxnResponse } from "etcd3";
import type { Consistency } from "../policy.ts";
import { newest, type Revision } from "../revision.ts";

export type KvRequest = IRangeRequest & ITxnRequest;

/** A request that changes nothing, and so may be repeated. */
export interface Read {
  readonly consistency: Consistency;
  /** The newest of the exact revisions that it names, if any. */
  readonly revision: Revision | undefined;
  /** Whether it reads nothing but exact revisions. */
  readonly isHistorical: boolean;
}

export const ANY_KEY = Buffer.from([0]);

/** As etcd itself decides. A transaction with no operation is a serializable read; a nested one goes through Raft. */
export function asRead(method: string, request: KvRequest): Read | undefined {
  if (method !== "range" && method !== "txn") return undefined;
  const ranges = method === "range" ? [request] : operationsOf(request).map((operation) => operation.request_range);
  if (!ranges.every((range) => range != null)) return undefined;
  const revisions = ranges.map((range) => String(range.revision ?? 0)).filter((text) => /^[1-9][0-9]*$/.test(text));
  return {
    consistency: ranges.every((range) => range.serializable) ? "serializable" : "linearizable",
    revision: revisions.length > 0 ? revisions.reduce(newest) : undefined,
    isHistorical: method === "range" && revisions.length > 0,
  };
}

/** Sends a serializable read through the quorum, leaving the caller's request and the shape of its reply as they are. */
export async function linearize<R>(method: string, request: KvRequest, send: (request: KvRequest) => Promise<R>) {
  if (method === "range") return await send({ ...request, serializable: false });
  // One linearizable range makes the whole transaction so, and a transaction may have none of its own.
  const extra = { request_range: { key: firstKeyOf(request), count_only: true } };
  const response = await send({ ...request, success: [...request.success ?? [], extra] });
  if ((response as ITxnResponse).succeeded) (response as ITxnResponse).responses.pop();
  return response;
}

/** A key that the caller's role can probably read. */
export function firstKeyOf(request: KvRequest): Buffer {
  const [first] = operationsOf(request);
  const operation = first?.request_put ?? first?.request_range ?? first?.request_delete_range;
  const key = request.key ?? request.compare?.[0]?.key ?? operation?.key;
  return key?.length ? key : ANY_KEY;
}

function operationsOf({ success = [], failure = [] }: ITxnRequest) {
  return [...success, ...failure];
}
