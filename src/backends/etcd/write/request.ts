/** One request for some write jobs, and what its reply means for each. */
import { headerOf } from "../../../../ordering/etcd.ts";
import type { Revision } from "../../../../ordering/revision.ts";
import { fencedError } from "../../../record.ts";
import { checkReplyCount, replyOf } from "../connection/kv.ts";
import { malformed } from "../errors.ts";
import { DELETE_RANGE, type Method, PUT, TXN } from "../wire/methods.ts";
import type { Compare, Operation } from "../wire/requests.ts";
import type { Result, TxnResponse } from "../wire/responses.ts";
import { compareFor } from "./expectations.ts";
import type { RequestReceipt } from "./receipt.ts";
import type { WriteJob } from "./write_job.ts";

/** Makes one call to etcd, once. */
export type CallOnce = <Request, Response>(method: Method<Request, Response>, request: Request) => Promise<Response>;

/**
 * Sends jobs as one flat transaction: if every condition holds all apply, and if not, none does. It finishes the jobs
 * that the reply decides, and returns the others. One nested transaction for each job would save them that second trip,
 * but many etcd releases check neither permissions nor the quota inside nested transactions.
 */
export async function sendRequest(
  call: CallOnce,
  jobs: WriteJob[],
  receipt: RequestReceipt | undefined,
): Promise<WriteJob[]> {
  const compare: Compare[] = [];
  const success: Operation[] = [];
  const failure: Operation[] = [];
  const fences = new Set<string>();
  /** Where each job's operations start. */
  const starts: number[] = [];
  for (const job of jobs) {
    starts.push(success.length);
    for (const one of job.compares) compare.push(one);
    for (const one of job.operations) success.push(one);
    for (const request_range of job.readsOnFailure) failure.push({ request_range });
    if (job.fences) { for (const key of job.fences) fences.add(key); }
  }
  for (const key of fences) {
    compare.push(compareFor(key, {}));
    failure.push({ request_range: { key, keys_only: true } });
  }
  if (receipt) {
    failure.push(receipt.failure(compare.length > 0));
    compare.push(receipt.compare);
    success.push(receipt.put);
  }

  const isBare = compare.length === 0 && success.length === 1 && !success[0].request_txn;
  const response = await (isBare ? sendBare(call, success[0]) : call(TXN, { compare, success, failure }));
  const { revision } = headerOf(response);
  checkReplyCount(response, (response.succeeded ? success : failure).length);
  if (!response.succeeded) return onFailure(jobs, [...fences], receipt, response.responses, revision);

  const results = jobs.map((job, i) => job.onSuccess(response.responses, starts[i], revision));
  jobs.forEach((job, i) => job.finish(results[i]));
  receipt?.onApplied(revision);
  return [];
}

/** Sends one operation without a transaction. That is cheaper, and etcd 3.4 takes no other deletion with its quota full. */
async function sendBare(call: CallOnce, operation: Operation): Promise<TxnResponse> {
  const result: Result = operation.request_put
    ? { response_put: await call(PUT, operation.request_put) }
    : { response_delete_range: await call(DELETE_RANGE, operation.request_delete_range!) };
  return {
    header: (result.response_put ?? result.response_delete_range)!.header,
    succeeded: true,
    responses: [result],
  };
}

function onFailure(
  jobs: WriteJob[],
  fences: string[],
  receipt: RequestReceipt | undefined,
  results: readonly Result[],
  revision: Revision,
): WriteJob[] {
  let at = 0;
  const nextRange = () => replyOf(results[at++], "response_range");
  const reads = jobs.map((job) => job.readsOnFailure.map(nextRange));
  const missingFences = new Set(fences.filter(() => nextRange().kvs.length === 0));
  // If the slot had changed, the failure says nothing of the jobs' own conditions.
  if (receipt && !receipt.onFailure(results[at], revision)) return jobs;

  const undecided = jobs.filter((job, i) => {
    if (job.fences?.some((key) => missingFences.has(key))) return void job.fail(fencedError());
    const result = job.onFailure(revision, reads[i]);
    if (result) job.finish(result);
    return !result;
  });
  if (undecided.length === jobs.length) throw malformed("the transaction failed although every condition holds");
  return undecided;
}
