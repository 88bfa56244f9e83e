import type { Election, KVClient } from "etcd3";
import { PERMISSION_DENIED } from "../etcd.ts";
import { messageOf } from "../quote.ts";
import { backoffMs } from "../waits.ts";

const GRACE_MS = 30_000;
const FIRST_BACKOFF_MS = 250;
const LONGEST_BACKOFF_MS = 2000;
const DENIAL = new RegExp(`authentication failed|${PERMISSION_DENIED}`);

/**
 * Lets the reads of an election that was once let in outlast a short denial, as while a password is rotated. One failed
 * read would cost a campaign its place in the queue, and end an observer.
 */
export function outlastDenials(election: Election, graceMs = GRACE_MS): Election {
  const { kv } = (election as unknown as { namespace: { kv: KVClient } }).namespace;
  const range = kv.range.bind(kv);
  let wasLetIn = false;
  kv.range = async (request, options) => {
    const givesUpAt = performance.now() + graceMs;
    for (let denials = 0;; denials++) {
      try {
        const response = await range(request, options);
        wasLetIn = true;
        return response;
      } catch (error) {
        if (!DENIAL.test(messageOf(error))) throw error;
        if (performance.now() >= givesUpAt) wasLetIn = false;
        if (!wasLetIn) throw error;
      }
      await new Promise((resolve) => setTimeout(resolve, backoffMs(denials, FIRST_BACKOFF_MS, LONGEST_BACKOFF_MS)));
    }
  };
  return election;
}
