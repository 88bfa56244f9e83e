import { GuardedAttempt } from "../attempt.ts";
import { EndpointError } from "../errors.ts";
import { isOlder, type Reply } from "../revision.ts";
import type { Endpoint } from "../sticky_endpoints.ts";
import { TIMED_OUT } from "../waits.ts";
import { accept, attemptTimeout, type Call, type GuardContext, type Send } from "./call.ts";
import { GRACE_MS } from "./hedging.ts";
import { Recovery } from "./recovery.ts";

/** Sends a read, first to `endpoint`, until its answer is fresh enough, or the policy or the deadline ends it. */
export async function read<E extends Endpoint, R extends Reply>(
  context: GuardContext<E>,
  call: Call,
  send: Send<E, R>,
  endpoint: E = context.endpoints.current,
  began: number = performance.now(),
): Promise<R> {
  const { endpoints, hedging, waits } = context;
  let hasMoved = false;
  let recovery: Recovery<E> | undefined;
  for (;; began = performance.now()) {
    const attempt = new GuardedAttempt(call.consistency, call.required, call.floor, call.deadline);
    const limitMs = attemptTimeout(context, call.deadline - began, recovery?.rounds);
    let reply: R;
    try {
      const answer = send(endpoint, attempt);
      const delayMs = hedging ? hedging.delayMs(call.operation) : limitMs;
      let outcome = await waits.for(answer, Math.min(delayMs, limitMs), call.signal, began);
      let winner = endpoint;
      if (outcome === TIMED_OUT && delayMs < limitMs) {
        ({ outcome, winner } = await hedge(context, call, send, { endpoint, attempt, answer }, began + limitMs));
      }
      reply = accept(outcome);
      if (!attempt.abandoned) hedging?.record(endpoint, call, began);
      hasMoved ||= winner !== endpoint;
      endpoint = winner;
    } catch (error) {
      attempt.abandon();
      if (!(error instanceof EndpointError)) throw error;
      endpoint = await (recovery ??= new Recovery(context, call)).afterFailure(endpoint, error);
      continue;
    }
    if (isOlder(reply.revision, call.required)) {
      endpoint = await (recovery ??= new Recovery(context, call)).afterViolation(endpoint, reply.revision);
      if (context.primary && call.consistency === "linearizable") return await read(context.primary, call, send);
      continue;
    }
    // The current endpoint changes only on success, so a call with a wrong minRevision cannot change it for others.
    if (recovery || hasMoved) endpoints.switchTo(endpoint);
    call.floor.raise(reply.revision);
    return reply;
  }
}

/** An attempt that is under way. */
interface Running<E, R> {
  readonly endpoint: E;
  readonly attempt: GuardedAttempt;
  readonly answer: Promise<R>;
}

/**
 * Waits on for a slow attempt until `due`, and meanwhile asks one more endpoint after each delay. The first fresh
 * answer wins, and the other attempts are abandoned. A hedge that fails or is stale counts for nothing, unless
 * the endpoint is a lone one: then it ends the wait, so that the call recovers as from any other attempt.
 */
async function hedge<E extends Endpoint, R extends Reply>(
  { endpoints, hedging, waits, emit }: GuardContext<E>,
  call: Call,
  send: Send<E, R>,
  slow: Running<E, R>,
  due: number,
): Promise<{ outcome: R | typeof TIMED_OUT; winner: E }> {
  const running = [slow];
  const answers = [slow.answer.then((reply) => ({ reply, by: slow }))];
  let won: { reply: R; by: Running<E, R> } | typeof TIMED_OUT = TIMED_OUT;
  try {
    while (won === TIMED_OUT && performance.now() < due) {
      const isLone = endpoints.all.length === 1;
      const endpoint = isLone ? endpoints.current : endpoints.nextUntried(new Set(running.map((one) => one.endpoint)));
      if (endpoint && hedging!.allows(slow.endpoint, call)) {
        emit(hedgeEvent(call, slow.endpoint, running.length));
        const attempt = new GuardedAttempt(call.consistency, call.required, call.floor, call.deadline);
        const by = { endpoint, attempt, answer: (async () => accept(await send(endpoint, attempt)))() };
        running.push(by);
        answers.push(
          new Promise((resolve, reject) => {
            by.answer.then(
              (reply) => (!isLone && isOlder(reply.revision, call.required)) || resolve({ reply, by }),
              (error) => (!isLone && error instanceof EndpointError) || reject(error),
            );
          }),
        );
      }
      const waitMs = Math.min(
        hedging!.delayMs(call.operation) * (isLone ? running.length : 1),
        due - performance.now(),
      );
      won = await waits.for(Promise.race(answers), waitMs, call.signal);
    }
    if (won !== TIMED_OUT && won.by !== slow) {
      const late = await waits.for(answers[0].catch(() => undefined), GRACE_MS, call.signal);
      if (late && late !== TIMED_OUT) won = late;
    }
  } finally {
    answers[0].catch(() => {});
    for (const one of running) if (won === TIMED_OUT || one !== won.by) one.attempt.abandon();
  }
  if (won === TIMED_OUT) return { outcome: won, winner: slow.endpoint };
  if (won.by !== slow) hedging!.refund();
  return { outcome: won.reply, winner: won.by.endpoint };
}

/** A hedge is reported as a retry, whose error says that the endpoint is slow. */
export function hedgeEvent({ operation }: Call, { name }: Endpoint, attempt: number) {
  const error = new EndpointError("is slow to answer", { transient: true });
  return { type: "retry", operation, endpoint: name, attempt, error } as const;
}
