import { onAbort, throwIfAborted } from "../abort.ts";
import type { Attempt, GuardedAttempt, Receipt, Settlement } from "../attempt.ts";
import { ClosedError, EndpointError, OutcomeUnknownError, ResponseError, StoreError } from "../errors.ts";
import type { Reply } from "../revision.ts";
import type { Endpoint } from "../sticky_endpoints.ts";
import { TryAgainError } from "../try_again.ts";
import { TIMED_OUT } from "../waits.ts";
import { accept, type Call, type GuardContext, timeLeft } from "./call.ts";
import { GRACE_MS } from "./hedging.ts";
import { hedgeEvent, read } from "./read.ts";
import type { UnappliedWrite } from "./recovery.ts";
import { Silence } from "./silence.ts";

/** A write that is still moving is stopped this long before its deadline, so that it can be settled. */
const SETTLING_MS = 500;
/** How long a denial of the question about a write is waited out. */
const PASSING_DENIAL_MS = 2000;

/** What the writes of one guard share. */
export interface Writes {
  /** How many are under way. `close` waits for them. */
  count: number;
  onLast: (() => void) | undefined;
  /** Whether one has got its reply since the last lasting denial. */
  wereAllowed: boolean;
}

/**
 * A write whose reply is late, lost or a refusal. This is the one place that decides whether it applied. Its methods
 * give the reply, or `undefined` if the write has not applied and never will.
 *
 * A write that has left may have applied, whatever came back. A proxy may have repeated it, and then a refusal describes
 * only the last copy. So the receipt is asked, and without an answer from that, the outcome is unknown.
 */
export class PendingWrite<E extends Endpoint, R extends Reply> implements UnappliedWrite {
  /** Whether the outcome came from a receipt, and not from the write's own reply. */
  wasSettled = false;
  failure: EndpointError | undefined;
  isOutOfTime = false;
  settlingMs = 0;
  #settling: Promise<R | undefined> | undefined;
  #stop: AbortController | undefined;
  #deniedFinallyAt: number | undefined;

  constructor(
    private readonly context: GuardContext<E>,
    private readonly writes: Writes,
    private readonly call: Call,
    private readonly endpoint: E,
    private readonly attempt: GuardedAttempt,
  ) {}

  /**
   * Waits on for a late reply, while the attempt moves. With a conclusive receipt, a silent one is raced against
   * settling it elsewhere, at the latest when it has been silent for half of the time that it had left.
   */
  async waitOn(answer: Promise<R>, began: number, delayMs: number, limitMs: number): Promise<R | undefined> {
    const { context: { endpoints, hedging, waits }, call, endpoint, attempt } = this;
    const silence = new Silence(attempt, began, call.deadline, waits);
    const lastCall = call.deadline - Math.min(SETTLING_MS, (call.deadline - began) / 4);
    const settleBy = () => Math.min(silence.halfway, lastCall);
    let lookAfterMs = delayMs;
    while (true) {
      const nextLook = () => Math.min(silence.lastsUntil(Math.min(lookAfterMs, limitMs)), settleBy());
      const outcome = await waits.until(answer, nextLook, call.signal);
      if (outcome !== TIMED_OUT) return accept(outcome);

      const now = performance.now();
      const mustSettle = now >= settleBy() - 1;
      this.isOutOfTime = mustSettle && lastCall < silence.halfway;
      if (this.isOutOfTime && !attempt.sent) return this.#finish();
      if (attempt.receipt?.isConclusive) {
        if (!attempt.sent && (mustSettle || endpoint !== endpoints.current)) return this.#withdraw();
        const mayRace = mustSettle || hedging?.allows(endpoint, call, silence.since);
        if (mayRace) return await this.#race(answer, silence, attempt.receipt);
      }
      if (mustSettle || lookAfterMs >= limitMs) return await this.#waitOut(answer, silence, limitMs, lastCall);
      lookAfterMs = hedging!.nextLookMs(call.operation, now - silence.since);
    }
  }

  /** Finds out what became of a write that failed. It throws if the failure is final, or the outcome unknown. */
  async settleFailure(cause: unknown, fallback: Receipt | undefined): Promise<R | undefined> {
    try {
      const reply = this.#mayHaveApplied(cause) ? await this.#settleSent(cause, fallback) : undefined;
      if (reply) return reply;
    } finally {
      this.#finish();
    }
    // A reply that makes no sense is as good as lost, once it is known that the write did not apply.
    if (cause instanceof ResponseError && this.wasSettled) this.failure = new EndpointError(cause.message, { cause });
    else if (cause instanceof EndpointError) this.failure = cause;
    else throw cause;
  }

  #mayHaveApplied(error: unknown): error is StoreError {
    const { sent, receipt } = this.attempt;
    if (!sent || !(error instanceof StoreError) || error === this.call.signal?.reason) return false;
    // Users' backends may vouch for a request. The built-in ones do so only where they have no receipt to ask.
    if (error instanceof EndpointError) return !error.notApplied;
    // A request's size is the same for every copy of it.
    if (error.code === "too_large") return false;
    return error instanceof ClosedError || receipt !== undefined;
  }

  async #settleSent(cause: StoreError, fallback: Receipt | undefined): Promise<R | undefined> {
    const { context: { endpoints }, call, endpoint, attempt } = this;
    const receipt = cause instanceof ClosedError ? undefined : attempt.receipt ?? fallback;
    if (cause instanceof EndpointError && !(cause instanceof TryAgainError)) endpoints.leave(endpoint);
    if (!receipt?.isConclusive) attempt.abandon();
    let hindrance = "";
    try {
      this.wasSettled = true;
      if (receipt) return await (this.#settling ?? this.#settle(receipt, endpoints.current));
    } catch (obstacle) {
      throwIfAborted(call.signal);
      // A user who may not write may not be able to settle either, and must still hear why.
      const denial = denialIn(cause);
      if (denial && denialIn(obstacle)) throw denial;
      if (isLastingRefusal(obstacle)) hindrance = `. Settling it was refused (${obstacle.code}): ${obstacle.message}`;
    }
    if (cause instanceof ResponseError) throw cause;
    const message = `The ${call.operation} was sent to ${endpoint.name} and may have been applied: ${cause.message}`;
    throw new OutcomeUnknownError(message + hindrance, { cause });
  }

  /** Waits until the attempt's time limit, where it cannot be settled while its reply may still come. */
  async #waitOut(answer: Promise<R>, silence: Silence, limitMs: number, lastCall: number): Promise<R> {
    const { context: { endpoints, waits }, call, endpoint, attempt } = this;
    // A write that has yet to leave may do so at any moment, and must then have time to be settled.
    const latest = attempt.sent ? Infinity : lastCall;
    const outcome = await waits.until(answer, () => Math.min(silence.lastsUntil(limitMs), latest), call.signal);
    if (outcome !== TIMED_OUT || !attempt.sent || attempt.receipt?.isConclusive) return accept(outcome);
    // Only this endpoint can tell the outcome for certain, so wait on, but keep time to investigate.
    endpoints.leave(endpoint);
    return accept(await waits.for(answer, timeLeft(call) / 2, call.signal));
  }

  /** Takes back a write that has not left. That needs no request, which matters when a whole queue must move. */
  #withdraw(): undefined {
    const { context: { endpoints, emit }, call, endpoint } = this;
    emit(hedgeEvent(call, endpoint, 1));
    endpoints.leave(endpoint);
    return this.#finish();
  }

  async #race(answer: Promise<R>, silence: Silence, receipt: Receipt): Promise<R | undefined> {
    const { context: { endpoints, hedging, waits, emit }, call, endpoint } = this;
    emit(hedgeEvent(call, endpoint, 1));
    // An endpoint that is only slow can settle its own write, and needs no new connection for that.
    const other = this.isOutOfTime ? undefined : endpoints.nextUntried(new Set([endpoint]));
    const settling = this.#settle(receipt, other ?? endpoint);
    this.#settling = settling;
    // If settling fails, the write's own reply may still come.
    const settled = new Promise<{ reply: R | undefined }>((resolve) => {
      settling.then((reply) => resolve({ reply }), () => {});
    });
    const own = answer.then((reply) => ({ reply: accept(reply), isOwn: true }));
    const outcome = await waits.until(Promise.race([own, settled]), () => silence.end, call.signal);
    if (outcome === TIMED_OUT) return accept<R>(outcome);
    this.wasSettled = !("isOwn" in outcome);
    if (this.wasSettled && !this.isOutOfTime && !await this.#endsSoon(own)) {
      endpoints.leave(endpoint);
      hedging?.refund(endpoints.current, call);
    }
    this.#finish();
    return outcome.reply;
  }

  /** If the whole cluster had paused, the slow attempt ends just after the settlement, and its endpoint is not to blame. */
  async #endsSoon(answer: Promise<unknown>): Promise<boolean> {
    const outcome = await this.context.waits.for(answer, GRACE_MS).catch(() => {});
    return outcome !== TIMED_OUT;
  }

  /** Settling may be repeated, and on any endpoint, so it runs as a read does. */
  async #settle(receipt: Receipt, first: E): Promise<R | undefined> {
    const { context, call } = this;
    const stop = new AbortController();
    this.#stop = stop;
    if (call.signal) onAbort(stop.signal, onAbort(call.signal, (reason) => stop.abort(reason)));
    throwIfAborted(call.signal);
    const settling = { ...call, signal: stop.signal, persistent: receipt.isConclusive, isSettling: true };
    const ask = (endpoint: E, attempt: Attempt) => this.#ask(receipt, endpoint, attempt);
    const began = performance.now();
    const { reply } = await read(context, settling, ask, first);
    this.settlingMs = performance.now() - began;
    return reply as R | undefined;
  }

  /** A user who was allowed to write is asked for again, since the denial may pass and the write may have applied. */
  async #ask(receipt: Receipt, endpoint: E, attempt: Attempt): Promise<Settlement> {
    try {
      return await receipt.settle(endpoint, attempt);
    } catch (cause) {
      if (!isDenial(cause) || !this.writes.wereAllowed) throw cause;
      const now = performance.now();
      this.#deniedFinallyAt ??= now + Math.min(PASSING_DENIAL_MS, timeLeft(this.call) / 4);
      if (now < this.#deniedFinallyAt) throw new EndpointError(cause.message, { cause, transient: true });
      this.writes.wereAllowed = false;
      throw cause;
    }
  }

  #finish(): undefined {
    this.#stop?.abort(SETTLED);
    this.attempt.abandon();
  }
}

/** One reason for all, since the default one costs a stack trace. */
const SETTLED = new Error("The write has been settled");

/** The denial that an error is, or that it wraps where several writes shared the request. */
function denialIn(error: unknown): StoreError | undefined {
  return error instanceof TryAgainError ? [error.cause].find(isDenial) : [error].find(isDenial);
}

function isDenial(error: unknown): error is StoreError {
  return error instanceof StoreError && error.code === "denied";
}

function isLastingRefusal(error: unknown): error is StoreError {
  return error instanceof StoreError && ["denied", "no_space", "compacted"].includes(error.code);
}
