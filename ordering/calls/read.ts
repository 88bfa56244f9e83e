import { GuardedAttempt } from "../attempt.ts";
import { EndpointError } from "../errors.ts";
import { isOlder, type Reply } from "../revision.ts";
import type { Endpoint } from "../sticky_endpoints.ts";
import { TIMED_OUT, type Waits } from "../waits.ts";
import { accept, attemptTimeout, type Call, type GuardContext, type Send, STILL_MOVING } from "./call.ts";
import { GRACE_MS } from "./hedging.ts";
import { Recovery } from "./recovery.ts";
import { Silence } from "./silence.ts";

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
      if (outcome === TIMED_OUT) {
        const slow = { endpoint, attempt, answer, silence: new Silence(attempt, began, call.deadline, waits) };
        ({ outcome, winner } = await waitOn(context, call, send, slow, limitMs));
      }
      reply = accept(outcome);
      if (!attempt.abandoned && !call.isSettling) hedging?.record(endpoint, call, began);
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
  readonly silence: Silence;
}

/** A fresh reply, and the attempt that got it. */
interface Win<E, R> {
  readonly reply: R;
  readonly by: Running<E, R>;
}

/**
 * Waits on for a slow attempt until it has been silent for `limitMs`. With hedging, it asks one more endpoint whenever
 * all that it has asked are silent. The first fresh answer wins, and the other attempts are abandoned.
 */
async function waitOn<E extends Endpoint, R extends Reply>(
  context: GuardContext<E>,
  call: Call,
  send: Send<E, R>,
  slow: Running<E, R>,
  limitMs: number,
): Promise<{ outcome: R | typeof TIMED_OUT; winner: E }> {
  const { endpoints, hedging, waits, emit } = context;
  const isLone = endpoints.all.length === 1;
  const running = [slow];
  const wins: Promise<Win<E, R>>[] = [slow.answer.then((reply) => ({ reply, by: slow }))];
  const allSilentAt = (ms: number) => Math.max(...running.map(({ silence }) => silence.lastsUntil(ms)));
  // A hedge that moves keeps the wait going. One that has merely been started does not.
  const limit = () => Math.max(slow.silence.lastsUntil(limitMs), allSilentAt(0));
  let lookAfterMs = hedging?.delayMs(call.operation) ?? Infinity;
  let won: Win<E, R> | typeof TIMED_OUT = TIMED_OUT;
  try {
    while (true) {
      won = await waits.until(Promise.race(wins), () => Math.min(allSilentAt(lookAfterMs), limit()), call.signal);
      const now = performance.now();
      if (won !== TIMED_OUT || !hedging || now >= limit() - 1) break;

      const endpoint = isLone ? endpoints.current : endpoints.nextUntried(new Set(running.map((one) => one.endpoint)));
      const silentSince = Math.max(...running.map(({ silence }) => silence.since));
      if (!endpoint || !hedging.allows(slow.endpoint, call, silentSince)) {
        lookAfterMs = hedging.nextLookMs(call.operation, now - silentSince);
        continue;
      }
      emit(hedgeEvent(call, slow.endpoint, running.length));
      const hedge = startHedge(call, send, endpoint, waits);
      running.push(hedge);
      wins.push(winOf(hedge, call, isLone));
      lookAfterMs = hedging.delayMs(call.operation) * (isLone ? running.length : 1);
    }
    if (won === TIMED_OUT && slow.silence.isMoving) throw STILL_MOVING;
    if (won !== TIMED_OUT && won.by !== slow) {
      const late = await waits.for(wins[0].catch(() => undefined), GRACE_MS, call.signal);
      if (late && late !== TIMED_OUT) won = late;
    }
  } finally {
    for (const one of running) if (won === TIMED_OUT || one !== won.by) one.attempt.abandon();
  }
  if (won === TIMED_OUT) return { outcome: won, winner: slow.endpoint };
  if (won.by !== slow) hedging!.refund(won.by.endpoint, call);
  return { outcome: won.reply, winner: won.by.endpoint };
}

function startHedge<E, R extends Reply>(call: Call, send: Send<E, R>, endpoint: E, waits: Waits): Running<E, R> {
  const attempt = new GuardedAttempt(call.consistency, call.required, call.floor, call.deadline);
  const silence = new Silence(attempt, performance.now(), call.deadline, waits);
  const ask = async () => accept(await send(endpoint, attempt));
  return { endpoint, attempt, silence, answer: ask() };
}

/**
 * A hedge that fails or is stale counts for nothing, unless the endpoint is a lone one. Then it ends the wait, so that
 * the call recovers as from any other attempt.
 */
function winOf<E, R extends Reply>(hedge: Running<E, R>, call: Call, isLone: boolean): Promise<Win<E, R>> {
  return new Promise((resolve, reject) => {
    hedge.answer.then((reply) => {
      if (isLone || !isOlder(reply.revision, call.required)) resolve({ reply, by: hedge });
    }, (error) => {
      if (isLone || !(error instanceof EndpointError)) reject(error);
    });
  });
}

/** One error for all, since a whole burst may be slow at once. */
const SLOW = new EndpointError("is slow to answer", { transient: true });

/** A hedge is reported as a retry, whose error says that the endpoint is slow. */
export function hedgeEvent({ operation }: Call, { name }: Endpoint, attempt: number) {
  return { type: "retry", operation, endpoint: name, attempt, error: SLOW } as const;
}
