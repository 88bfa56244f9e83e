/**
 * How requests reach an etcd member, and how the calls that wait at one moment come to share one.
 *
 * @module
 */
import { type Header, headerOf, isGrpcError, says } from "../../../../ordering/etcd.ts";
import type { Member, RequestOptions } from "../../../../ordering/etcd3/member.ts";
import { malformed } from "../errors.ts";
import { RANGE, TXN } from "../wire/methods.ts";
import type { RangeRequest, TxnRequest } from "../wire/requests.ts";
import type { RangeResponse, Result, TxnResponse } from "../wire/responses.ts";

export interface Ranges {
  readonly header: Header;
  readonly ranges: readonly RangeResponse[];
}

/** Reads one or several ranges at one revision, in one request. */
export async function readRanges(member: Member, requests: RangeRequest[], options: RequestOptions): Promise<Ranges> {
  if (requests.length === 1) {
    const range = await member.call(RANGE, requests[0], options);
    return { header: headerOf(range), ranges: [range] };
  }
  // Ranges directly in a transaction are read locally; nested any deeper, they would go through Raft.
  const success = requests.map((request_range) => ({ request_range }));
  const response = await transact(member, { success }, options);
  return { header: headerOf(response), ranges: repliesOf(response, "response_range", requests.length) };
}

export function transact(member: Member, request: TxnRequest, options: RequestOptions): Promise<TxnResponse> {
  return member.call(TXN, request, options);
}

/** A transaction's replies, which must be `count` of one kind. */
export function repliesOf<K extends keyof Result>(
  response: TxnResponse,
  kind: K,
  count: number,
): NonNullable<Result[K]>[] {
  checkReplyCount(response, count);
  return response.responses.map((reply) => replyOf(reply, kind));
}

export function checkReplyCount({ responses }: TxnResponse, count: number): void {
  if (responses.length !== count) throw malformed(`${responses.length} results for ${count} operations`);
}

export function replyOf<K extends keyof Result>(reply: Result, kind: K): NonNullable<Result[K]> {
  if (!reply[kind]) throw malformed(`a result is not the expected ${kind}`);
  return reply[kind];
}

/** Whether etcd refused a request, in a way that may be down to only some of what was in it. */
export function mayConcernOnlySome(error: unknown): boolean {
  return isGrpcError(error) && !says(error, /authentication failed|user name is empty|auth token/);
}
