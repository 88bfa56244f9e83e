import { type Header, headerOf, isGrpcError, says, STALE_TOKEN } from "../../../../ordering/etcd.ts";
import { isLearnersRefusal, isRequestTooLarge, malformed } from "../errors.ts";
import { RANGE, TXN } from "../wire/methods.ts";
import type { RangeRequest } from "../wire/requests.ts";
import type { RangeResponse, Result, TxnResponse } from "../wire/responses.ts";
import type { RequestOptions } from "./channel.ts";
import type { Member } from "./member.ts";

export interface Ranges {
  readonly header: Header;
  readonly ranges: readonly RangeResponse[];
}

/** Reads some ranges at one revision. */
export type ReadRanges = (...requests: RangeRequest[]) => Promise<readonly RangeResponse[]>;

export function readerOf(member: Member, options: RequestOptions): ReadRanges {
  return async (...requests) => (await readRanges(member, requests, options)).ranges;
}

/** Reads one or several ranges in one request, and so at one moment. */
export async function readRanges(member: Member, requests: RangeRequest[], options: RequestOptions): Promise<Ranges> {
  const channel = member.channel ?? await member.connect();
  // etcd's proxy would answer a bare serializable range from its cache, for ever. It passes a transaction on.
  if (requests.length === 1 && !requests[0].serializable) return await readEach(member, requests, options);
  if (channel.isLearner) return await readEach(member, requests, options);
  try {
    // Ranges directly in a transaction are read locally; nested any deeper, they would go through Raft.
    const success = requests.map((request_range) => ({ request_range }));
    const response = await member.call(TXN, { success }, options, channel);
    return { header: headerOf(response), ranges: repliesOf(response, "response_range", requests.length) };
  } catch (error) {
    if (!isLearnersRefusal(error) || !requests[0].serializable) throw error;
    channel.isLearner = true;
    return await readEach(member, requests, options);
  }
}

/** Reads ranges without a transaction, by default at the revision that the member had for the first. */
async function readEach(member: Member, requests: RangeRequest[], options: RequestOptions): Promise<Ranges> {
  const first = await member.call(RANGE, requests[0], options);
  const header = headerOf(first);
  if (requests.length === 1) return { header, ranges: [first] };
  const rest = requests.slice(1).map(({ revision = header.revision, ...request }) =>
    member.call(RANGE, { ...request, revision }, options)
  );
  return { header, ranges: [first, ...await Promise.all(rest)] };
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

/** Whether a request was refused in a way that may be down to only some of what was in it. */
export function mayConcernOnlySome(error: unknown): boolean {
  if (isRequestTooLarge(error)) return true;
  return isGrpcError(error) && !says(error, "authentication failed") && !says(error, STALE_TOKEN);
}
