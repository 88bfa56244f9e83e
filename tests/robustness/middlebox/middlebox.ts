// Carries out treatments. An adapter for each protocol hands it the requests.
import type { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Random } from "../random.ts";
import { count, type Tally } from "../tally.ts";
import { type Action, type Copy, drawTreatment, type Treatment, untouched } from "./treatment.ts";

/** A copy that waits for other writes leaves after this long, if there are too few. */
const LONGEST_WAIT_MS = 1500;
const TRICKLE_PIECES = 8;
/** No gateway's limit on size is lower. */
const SMALLEST_LIMIT_BYTES = 600;

/** An answer that a real proxy or server gives in place of a reply. */
export interface Refusal {
  name: string;
  /** The error that a call may fail with for it, beside those of an outage. */
  excuses?: "denied" | "too_large" | "no_space";
}

/** The client's side of a request. */
export interface Caller<R extends Refusal> {
  refusals: readonly R[];
  refuse(refusal: R): void;
  /** Breaks off the request, with no word of why. */
  reset(): void;
}

/** A request that has arrived whole, and has one reply. */
export interface Exchange<Reply extends { body: Buffer }, R extends Refusal> extends Caller<R> {
  body: Buffer;
  isWrite: boolean;
  /** Sends one copy, and gives nothing if its server could not be reached. */
  send(copy: Copy): Promise<Reply | undefined>;
  /** Starts to pass a reply to the client. */
  respond(reply: Reply): { write(bytes: Buffer): void; end(): void };
}

/** What a middlebox does for a while. */
export interface Spell {
  actions: readonly Action[];
  random: Random;
  /** It picks one write in this many, and one other request in three times as many. */
  odds: number;
  /** Whether it gives the refusals that excuse an error. Without them, every call is held to its usual errors. */
  isHarsh: boolean;
  /** The few refusals that it keeps to, as `Treatment.refusal` names them. A write and its settling then meet the same. */
  habits?: readonly number[];
}

/** What all the listeners in front of one cluster share. */
export class Middlebox {
  /** What it has done so far. */
  readonly tally: Tally = {};
  readonly #underWay = new Set<Promise<void>>();
  readonly #excused = new Set<string>();
  /** Digests of the large requests that it has passed on in this spell. */
  readonly #passed = new Set<string>();
  #spell: Spell | undefined;
  #writes = 0;

  /** Mistreats requests during `work`, and waits for the last late copy. Returns the errors that its refusals excuse. */
  async during(spell: Spell, work: () => Promise<unknown>): Promise<string[]> {
    this.#excused.clear();
    this.#passed.clear();
    this.#spell = spell;
    try {
      await work();
    } finally {
      this.#spell = undefined;
      await Promise.all(this.#underWay);
    }
    return [...this.#excused];
  }

  /** Resolves once the client has been answered, or left without an answer. */
  async relay<Reply extends { body: Buffer }, R extends Refusal>(exchange: Exchange<Reply, R>): Promise<void> {
    const treatment = this.#draw(exchange.isWrite);
    const isSentAtAll = !treatment || treatment.early.length + treatment.late.length > 0;
    const mayBeTooLarge = this.#notePassage(exchange.body, isSentAtAll);
    const refusals = this.#possible(exchange.refusals, mayBeTooLarge);
    const answering = this.#answer({ ...exchange, refusals }, treatment ?? untouched());
    if (treatment) this.#track(answering.then(() => this.#sendCopies(exchange, treatment.late)));
    if (treatment && exchange.isWrite) this.#countWrite(treatment);
    await answering;
  }

  /** Whether to let a stream or a login begin. It cannot be repeated, but it can be delayed, swallowed or refused. */
  async admit<R extends Refusal>(caller: Caller<R>): Promise<boolean> {
    const treatment = this.#draw(false);
    if (!treatment) return true;
    const refusals = this.#possible(caller.refusals, false);
    await sleep(treatment.answerDelayMs);
    return !this.#withhold({ ...caller, refusals }, treatment);
  }

  #draw(isWrite: boolean): Treatment | undefined {
    if (!this.#spell) return undefined;
    const { actions, random, odds, habits } = this.#spell;
    if (!random.oneIn(isWrite ? odds : 3 * odds)) return undefined;
    count(this.tally, isWrite ? "writes mistreated" : "other requests mistreated");
    const treatment = drawTreatment(actions, random);
    return habits ? { ...treatment, refusal: random.pick(habits) } : treatment;
  }

  #possible<R extends Refusal>(refusals: readonly R[], mayBeTooLarge: boolean): R[] {
    const isHarsh = this.#spell?.isHarsh;
    return refusals.filter(({ excuses }) => !excuses || (isHarsh && (mayBeTooLarge || excuses !== "too_large")));
  }

  /**
   * Tells whether a request may be refused for its size. That depends on the request alone, and so cannot happen to one
   * of which any copy is passed on.
   */
  #notePassage(body: Buffer, isPassed: boolean): boolean {
    if (!this.#spell || body.length < SMALLEST_LIMIT_BYTES) return false;
    const digest = createHash("sha1").update(body).digest("base64");
    if (isPassed) this.#passed.add(digest);
    return !this.#passed.has(digest);
  }

  async #answer<Reply extends { body: Buffer }, R extends Refusal>(exchange: Exchange<Reply, R>, treatment: Treatment) {
    const { early, answer, answerDelayMs, trickleMs } = treatment;
    const replies = await this.#sendCopies(exchange, early);
    if (answerDelayMs > 0) await sleep(answerDelayMs);
    if (this.#withhold(exchange, treatment)) return;
    const reply = replies.at(answer === "first reply" ? 0 : -1);
    if (!reply) return exchange.reset();

    const response = exchange.respond(reply);
    const body = answer === "half a reply" ? reply.body.subarray(0, reply.body.length >> 1) : reply.body;
    const pieceBytes = Math.ceil(body.length / (trickleMs > 0 ? TRICKLE_PIECES : 1));
    for (let offset = 0; offset < body.length; offset += pieceBytes) {
      if (offset > 0) await sleep(trickleMs / TRICKLE_PIECES);
      response.write(body.subarray(offset, offset + pieceBytes));
    }
    if (answer !== "half a reply") return response.end();
    await sleep(5); // A reset would otherwise overtake the bytes.
    exchange.reset();
  }

  /** Gives the client whatever it gets in place of a reply. Returns false if it is to have the reply. */
  #withhold<R extends Refusal>(caller: Caller<R>, { answer, refusal: index }: Treatment): boolean {
    if (answer === "reset") caller.reset();
    if (answer !== "refusal") return answer === "reset" || answer === "silence";
    const refusal = caller.refusals[index % caller.refusals.length];
    if (refusal.excuses) this.#excused.add(refusal.excuses);
    count(this.tally, `refusal: ${refusal.name}`);
    caller.refuse(refusal);
    return true;
  }

  async #sendCopies<Reply extends { body: Buffer }>(
    { send, isWrite }: Pick<Exchange<Reply, Refusal>, "send" | "isWrite">,
    copies: readonly Copy[],
  ): Promise<(Reply | undefined)[]> {
    const replies: Promise<Reply | undefined>[] = [];
    for (const copy of copies) {
      if (!copy.overlaps) await Promise.all(replies);
      if (copy.delayMs) await sleep(copy.delayMs);
      if (copy.afterWrites) await this.#waitForWrites(copy.afterWrites);
      replies.push(send(copy).finally(() => this.#writes += Number(isWrite)));
    }
    return await Promise.all(replies);
  }

  async #waitForWrites(writes: number): Promise<void> {
    const goal = this.#writes + writes;
    const deadline = performance.now() + LONGEST_WAIT_MS;
    while (this.#writes < goal && performance.now() < deadline) await sleep(2);
  }

  #track(work: Promise<unknown>): void {
    const tracked = work.then(() => void this.#underWay.delete(tracked));
    this.#underWay.add(tracked);
  }

  #countWrite({ early, late, answer }: Treatment): void {
    if (early.length + late.length > 1) count(this.tally, "writes repeated");
    if (late.length > 0) count(this.tally, "writes sent after their answer");
    if (early.length > 0 && answer === "refusal") count(this.tally, "writes served and then refused");
  }
}
