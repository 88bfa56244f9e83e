import { onAbort, throwIfAborted } from "../abort.ts";
import { GuardedAttempt, type Receipt } from "../attempt.ts";
import { ClosedError, EndpointError, OutcomeUnknownError, ResponseError } from "../errors.ts";
import type { Reply } from "../revision.ts";
import type { Endpoint } from "../sticky_endpoints.ts";
import { TIMED_OUT } from "../waits.ts";
import { accept, attemptTimeout, type Call, type GuardContext, type Send, timeLeft } from "./call.ts";
import { GRACE_MS } from "./hedging.ts";
import { hedgeEvent, read } from "./read.ts";
import { Recovery } from "./recovery.ts";

/** The writes that are under way, which `close` waits for. */
export interface OpenWrites {
  count: number;
  onLast: (() => void) | undefined;
}

/**
 * Sends a write, and sends it again only if it certainly was not applied. Every lost reply is settled here: by the
 * receipt that the attempt was given, or else by `fallback`.
 */
export async function write<E extends Endpoint, R extends Reply>(
  context: GuardContext<E>,
  call: Call,
  send: Send<E, R>,
  fallback: Receipt | undefined,
  open: OpenWrites,
): Promise<R> {
  const { endpoints, hedging, waits } = context;
  let endpoint = endpoints.current;
  let recovery: Recovery<E> | undefined;
  open.count++;
  try {
    for (let { began } = call;; began = performance.now()) {
      const attempt = new GuardedAttempt(call.consistency, call.required, call.floor, call.deadline);
      const leftMs = call.deadline - began, limitMs = attemptTimeout(context, leftMs, recovery?.rounds);
      let reply: R | undefined;
      let pending: PendingWrite<E, R> | undefined;
      try {
        const answer = send(endpoint, attempt);
        const waitMs = Math.min(hedging?.delayMs(call.operation) ?? limitMs, limitMs, leftMs / 2);
        const outcome = await waits.for(answer, waitMs, call.signal, began);
        if (outcome === TIMED_OUT) pending = new PendingWrite(context, call, endpoint, attempt);
        reply = pending ? await pending.waitOn(answer, began, limitMs) : accept(outcome);
        if (!pending?.wasSettled) hedging?.record(endpoint, call, began);
      } catch (error) {
        if (!mayHaveApplied(attempt, error)) {
          attempt.abandon();
          if (!(error instanceof EndpointError)) throw error;
          endpoint = await (recovery ??= new Recovery(context, call)).afterFailure(endpoint, error);
          continue;
        }
        pending ??= new PendingWrite(context, call, endpoint, attempt);
        reply = await pending.settleLost(error, fallback);
      }
      if (reply) {
        call.floor.raise(reply.revision);
        return reply;
      }
      endpoint = await (recovery ??= new Recovery(context, call)).afterCancellation(endpoint);
    }
  } finally {
    if (--open.count === 0) open.onLast?.();
  }
}

function mayHaveApplied(attempt: GuardedAttempt, error: unknown): error is Error {
  if (!attempt.sent) return false;
  if (error instanceof EndpointError) return !error.notApplied;
  return error instanceof ClosedError || (error instanceof ResponseError && attempt.receipt !== undefined);
}

/** A write whose reply is late or lost. Its methods give the reply, or `undefined` if the write will never apply. */
class PendingWrite<E extends Endpoint, R extends Reply> {
  /** Whether the outcome came from a receipt, and not from the write's own reply. */
  wasSettled = false;
  #settling: Promise<R | undefined> | undefined;
  readonly #stop = new AbortController();

  constructor(
    private readonly context: GuardContext<E>,
    private readonly call: Call,
    private readonly endpoint: E,
    private readonly attempt: GuardedAttempt,
  ) {}

  /**
   * Waits on for a late reply. With a conclusive receipt, it races that against settling the write elsewhere, and
   * starts to by the time that the attempt has used half of what the call had left.
   */
  async waitOn(answer: Promise<R>, began: number, limitMs: number): Promise<R | undefined> {
    const { context: { endpoints, hedging, waits }, call, endpoint, attempt } = this;
    const due = began + limitMs, halfway = (began + call.deadline) / 2;
    for (let now; (now = performance.now()) < due;) {
      if (attempt.receipt?.isConclusive && (now >= halfway || hedging?.allows(endpoint, call))) {
        return await this.#race(answer, attempt.receipt);
      }
      const waitMs = Math.min(hedging?.delayMs(call.operation) ?? Infinity, due - now);
      const outcome = await waits.for(answer, now < halfway ? Math.min(waitMs, halfway - now) : waitMs, call.signal);
      if (outcome !== TIMED_OUT) return accept(outcome);
    }
    if (!attempt.sent || attempt.receipt?.isConclusive) return accept<R>(TIMED_OUT);
    // Only this endpoint can tell the outcome for certain, so wait on, but keep time to investigate.
    endpoints.leave(endpoint);
    return accept(await waits.for(answer, timeLeft(call) / 2, call.signal));
  }

  /** Finds out what became of the write, after `cause` took its reply. */
  async settleLost(cause: Error, fallback: Receipt | undefined): Promise<R | undefined> {
    const { context, call, endpoint, attempt } = this;
    const receipt = cause instanceof ClosedError ? undefined : attempt.receipt ?? fallback;
    if (cause instanceof EndpointError) context.endpoints.leave(endpoint);
    try {
      if (!receipt?.isConclusive) attempt.abandon();
      if (receipt) return await (this.#settling ?? this.#settle(receipt, context.endpoints.current));
    } catch {
      throwIfAborted(call.signal);
    } finally {
      this.#finish();
    }
    if (cause instanceof ResponseError) throw cause;
    const message = `The ${call.operation} was sent to ${endpoint.name} and may have been applied: ${cause.message}`;
    throw new OutcomeUnknownError(message, { cause });
  }

  async #race(answer: Promise<R>, receipt: Receipt): Promise<R | undefined> {
    const { context: { endpoints, hedging, waits, emit }, call, endpoint, attempt } = this;
    emit(hedgeEvent(call, endpoint, 1));
    this.#settling = this.#settle(receipt, endpoints.nextUntried(new Set([endpoint])) ?? endpoint);
    // If settling fails, the write's own reply may still come.
    const settled = new Promise<{ reply: R | undefined }>((resolve) => {
      this.#settling!.then((reply) => resolve({ reply }), () => {});
    });
    try {
      const own = answer.then((reply) => ({ reply: accept(reply), isOwn: true }));
      const outcome = await waits.for(Promise.race([own, settled]), timeLeft(call), call.signal);
      if (outcome === TIMED_OUT) return accept<R>(outcome);
      this.wasSettled = !("isOwn" in outcome);
      if (this.wasSettled && await waits.for(own.catch(() => {}), GRACE_MS).catch(() => {}) === TIMED_OUT) {
        hedging?.refund();
        endpoints.leave(endpoint);
      }
      this.#finish();
      return outcome.reply;
    } catch (error) {
      if (!mayHaveApplied(attempt, error)) this.#finish();
      throw error;
    }
  }

  /** Settling may be repeated, and on any endpoint, so it runs as a read does. */
  async #settle(receipt: Receipt, first: E): Promise<R | undefined> {
    const { context, call } = this;
    const { signal } = this.#stop;
    if (call.signal) onAbort(signal, onAbort(call.signal, (reason) => this.#stop.abort(reason)));
    throwIfAborted(call.signal);
    const settling = { ...call, signal, persistent: receipt.isConclusive };
    const { reply } = await read(context, settling, (endpoint, attempt) => receipt.settle(endpoint, attempt), first);
    return reply as R | undefined;
  }

  #finish(): void {
    this.#stop.abort();
    this.attempt.abandon();
  }
}
