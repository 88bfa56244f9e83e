import { GuardedAttempt, type Receipt } from "../attempt.ts";
import type { EndpointError } from "../errors.ts";
import type { Reply } from "../revision.ts";
import type { Endpoint } from "../sticky_endpoints.ts";
import { TIMED_OUT } from "../waits.ts";
import { accept, attemptTimeout, type Call, type GuardContext, type Send } from "./call.ts";
import { PendingWrite, type Writes } from "./pending_write.ts";
import { Recovery } from "./recovery.ts";

/**
 * Sends a write. This is the one place that sends a write again, and it does so only when {@linkcode PendingWrite} has
 * shown that the last attempt did not apply and never will.
 */
export async function write<E extends Endpoint, R extends Reply>(
  context: GuardContext<E>,
  call: Call,
  send: Send<E, R>,
  fallback: Receipt | undefined,
  writes: Writes,
): Promise<R> {
  const { endpoints, hedging, waits } = context;
  let endpoint = endpoints.current;
  let recovery: Recovery<E> | undefined;
  let previousFailure: EndpointError | undefined;
  writes.count++;
  try {
    for (let { began } = call;; began = performance.now()) {
      const attempt = new GuardedAttempt(call.consistency, call.required, call.floor, call.deadline);
      attempt.previousFailure = previousFailure;
      const leftMs = call.deadline - began;
      // Both times grow, or a write that is slow and shows no progress would be cancelled every time.
      const cancellations = recovery?.cancellations ?? 0;
      const limitMs = attemptTimeout(context, leftMs, Math.max(recovery?.rounds ?? 0, cancellations));
      let pending: PendingWrite<E, R> | undefined;
      let reply: R | undefined;
      try {
        const answer = send(endpoint, attempt);
        const delayMs = hedging ? hedging.delayMs(call.operation) * 2 ** cancellations : limitMs;
        const outcome = await waits.for(answer, Math.min(delayMs, limitMs, leftMs / 2), call.signal, began);
        if (outcome === TIMED_OUT) pending = new PendingWrite(context, writes, call, endpoint, attempt);
        reply = pending ? await pending.waitOn(answer, began, delayMs, limitMs) : accept(outcome);
        if (!pending?.wasSettled) hedging?.record(endpoint, call, began);
      } catch (error) {
        pending ??= new PendingWrite(context, writes, call, endpoint, attempt);
        reply = await pending.settleFailure(error, fallback);
      }
      if (reply) {
        call.floor.raise(reply.revision);
        writes.wereAllowed = true;
        return reply;
      }
      recovery ??= new Recovery(context, call);
      previousFailure = pending!.failure;
      endpoint = await recovery.afterUnappliedWrite(endpoint, pending!);
    }
  } finally {
    writes.count--;
    if (writes.count === 0) writes.onLast?.();
  }
}
