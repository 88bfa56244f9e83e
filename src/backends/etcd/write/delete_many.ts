import type { Attempt } from "../../../../ordering/attempt.ts";
import { headerOf, says } from "../../../../ordering/etcd.ts";
import type { Delete, DeleteManyReply } from "../../../backend.ts";
import { EndpointError } from "../../../errors.ts";
import { meets } from "../../../record.ts";
import type { KeyRange } from "../../../resource/selection.ts";
import { sortKeys } from "../../../resource/text.ts";
import { checkReplyCount, readRanges, transact } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import { NO_SPACE } from "../errors.ts";
import type { Keys } from "../keys.ts";
import { DELETE_RANGE } from "../wire/methods.ts";
import type { Operation } from "../wire/requests.ts";
import type { TxnResponse } from "../wire/responses.ts";
import { compareFor } from "./expectations.ts";

export async function deleteRange(member: Member, keys: Keys, range: KeyRange, attempt: Attempt) {
  const options = { needsLeader: true, isWrite: true, attempt };
  const request = keys.bounds(range);
  const response = await member.call(DELETE_RANGE, request, options);
  return { revision: headerOf(response).revision, count: Number(response.deleted) };
}

/**
 * Deletes each key whose expectation holds, in nested transactions. etcd limits the sum of the widths down a nest, so a
 * square of them holds thousands of keys.
 */
export async function deleteEach(
  member: Member,
  keys: Keys,
  deletes: readonly Delete[],
  attempt: Attempt,
): Promise<DeleteManyReply> {
  const operations = deletes.map(({ key: name, expect }): Operation => {
    const key = keys.prefixed(name);
    const deletion = { request_delete_range: { key } };
    return expect ? { request_txn: { compare: [compareFor(key, expect)], success: [deletion] } } : deletion;
  });
  const width = Math.ceil(Math.sqrt(operations.length));
  const success = Array.from({ length: Math.ceil(operations.length / width) }, (_, row) => ({
    request_txn: { success: operations.slice(row * width, (row + 1) * width) },
  }));
  // With no condition, the failure branch never runs. Its permissions are checked, though, where nested ones are not.
  const sorted = sortKeys(deletes.map(({ key }) => key));
  const span = keys.bounds({ start: sorted[0], end: sorted[sorted.length - 1] + "\0" });
  const options = { needsLeader: true, isWrite: true, attempt };

  try {
    const response = await transact(member, { success, failure: [{ request_delete_range: span }] }, options);
    checkReplyCount(response, success.length);
    return { revision: headerOf(response).revision, count: deletedIn(response) };
  } catch (cause) {
    if (!says(cause, NO_SPACE)) throw cause;
    // etcd can apply a request and still report that its quota ran out. If so, no key is left as it was expected.
    const [{ key, expect }] = deletes;
    const first = await readRanges(member, [{ key: keys.encode(key), keys_only: true }], options).catch(() =>
      undefined
    );
    const kv = first?.ranges[0].kvs[0];
    if (kv && meets(keys.record(kv), expect)) throw cause;
    throw new EndpointError("etcd's quota ran out during the deletion", { cause });
  }
}

function deletedIn({ responses }: TxnResponse): number {
  return responses.reduce(
    (count, { response_txn, response_delete_range }) =>
      count + (response_txn ? deletedIn(response_txn) : Number(response_delete_range?.deleted ?? 0)),
    0,
  );
}
