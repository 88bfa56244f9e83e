import { randomUUID } from "node:crypto";
import { onAbort } from "../../../ordering/abort.ts";
import { messageOf, quote } from "../../../ordering/quote.ts";
import type { Revision } from "../../../ordering/revision.ts";
import { backoffMs } from "../../../ordering/waits.ts";
import type { Write, WriteReply } from "../../backend.ts";
import { REAL_CLOCK, sleep } from "../../clock.ts";
import { FencedError, OutcomeUnknownError } from "../../errors.ts";
import { etagOf } from "../../record.ts";
import { etagOfRevision } from "../../resource/etag.ts";
import { selectKey } from "../../resource/selection.ts";
import { type Call, linearized, type Session } from "../session/session.ts";
import { prefixOf, ticketValue } from "./queue.ts";

const RENEWALS_PER_TTL = 3;
/** A ticket counts as lost this share of its TTL early, for the drift between this clock and the server's. */
const DRIFT_SHARE = 0.1;
const REMOVAL_TRIES = 3, SHORTEST_REMOVAL_MS = 1000;

/** What a caller asks for. */
export interface LockRequest {
  readonly name: string;
  readonly holder: string | undefined;
  readonly ttl: number;
}

/** A moment on both clocks. */
interface Moment {
  readonly monotonic: number;
  readonly wall: number;
}

const NEVER: Moment = { monotonic: Infinity, wall: Infinity };

/** One caller's place in a lock's queue. It renews itself until it is lost or removed. */
export class Ticket {
  readonly key: string;
  readonly holder: string;
  /** The revision that created it. */
  token: Revision = "0";
  /** Resolves once it has been given up, and its key has been deleted or left to expire. */
  readonly removed: Promise<void>;
  readonly #session: Session;
  readonly #request: LockRequest;
  readonly #lifetime = new AbortController();
  /**
   * Until when the key is sure to exist. It counts from before each write is sent. The monotonic clock alone would miss
   * a step of the wall clock, which TTLs may run on, and the time for which the machine was suspended.
   */
  #validUntil = NEVER;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #creating: Promise<unknown> | undefined;
  #removal: Promise<void> | undefined;
  #renewalFailure: unknown;
  #onRemoved!: () => void;

  constructor(session: Session, request: LockRequest) {
    const id = randomUUID();
    this.key = prefixOf(request.name) + id;
    this.holder = request.holder ?? id;
    this.#session = session;
    this.#request = request;
    this.removed = new Promise((resolve) => this.#onRemoved = resolve);
    session.delayClose(this.removed);
    const onEnd = () => this.remove(session.closed ? "its store was closed" : "its store's floor was reset");
    onAbort(this.#lifetime.signal, session.onHistoryEnd(onEnd));
  }

  /** Aborts when the ticket is lost. Reading it checks the clock, since timers run late in a process that was frozen. */
  get signal(): AbortSignal {
    const { monotonic, wall } = this.#validUntil;
    if (performance.now() >= monotonic) this.#expire();
    else if (Date.now() >= wall) this.remove("the system's clock has moved past its TTL");
    return this.#lifetime.signal;
  }

  /** Joins the queue, and tells whether that worked. If not, another ticket should be tried. */
  create(call: Call): Promise<boolean> {
    // Without the caller's signal, so that the outcome is learnt and a ticket that nobody wants can be removed.
    return this.#creating = this.#create({ ...call, signal: undefined });
  }

  /** Gives the ticket up, and deletes its key. If the server cannot be reached, the key expires by itself. */
  remove(reason: string): Promise<void> {
    if (this.#removal) return this.#removal;
    this.#validUntil = NEVER;
    clearTimeout(this.#timer);
    // Deferred, so that the signal's listeners hear of the loss before anyone else can have the lock.
    this.#removal = Promise.resolve().then(() => this.#delete()).finally(this.#onRemoved);
    this.#lifetime.abort(new FencedError(`The lock ${quote(this.#request.name)} is no longer held: ${reason}`));
    return this.#removal;
  }

  #expire(): void {
    const why = this.#renewalFailure === undefined ? "" : `: ${messageOf(this.#renewalFailure)}`;
    this.remove(`it could not be renewed in time${why}`);
  }

  async #create(call: Call): Promise<boolean> {
    const { key, holder } = this;
    const sentAt = thisMoment();
    // A put with a range condition gets a revision of its own, so no two tickets have the same token.
    const fence = { range: selectKey(key), revision: "0" };
    const put = {
      type: "put",
      key,
      value: ticketValue(holder),
      ttl: this.#request.ttl,
      expect: "absent",
      fence,
    } as const;
    const created = await this.#send(call, put).catch(async (error) => {
      if (!(error instanceof OutcomeUnknownError)) throw error;
      // The key is this ticket's alone, so it tells.
      return (await this.#session.get(linearized(call), { key })).record;
    });
    if (!created || this.#removal) return false;
    this.token = created.revision;
    this.#onWritten(sentAt);
    this.#keepAlive(sentAt.monotonic, created.etag ?? etagOfRevision(created.revision));
    return true;
  }

  #onWritten(sentAt: Moment): void {
    const validMs = this.#request.ttl * 1000 * (1 - DRIFT_SHARE);
    // A backend with a clock of its own does not follow the system's.
    const wall = this.#session.backend.clock ? Infinity : sentAt.wall + validMs;
    this.#validUntil = { monotonic: sentAt.monotonic + validMs, wall };
    clearTimeout(this.#timer);
    this.#timer = setTimeout(
      () => this.#expire(),
      Math.max(0, this.#validUntil.monotonic - performance.now()),
    );
  }

  /** Each renewal expects the version before it. One that came late would otherwise bring back an earlier expiry. */
  async #keepAlive(writtenAt: number, etag: string): Promise<void> {
    const { key, holder, token } = this, { ttl } = this.#request, { signal } = this.#lifetime;
    const intervalMs = ttl * 1000 / RENEWALS_PER_TTL;
    const put = { type: "put", key, value: ticketValue(holder, token), ttl } as const;
    const { clock = REAL_CLOCK } = this.#session.backend;
    for (let failures = 0; !this.signal.aborted;) {
      try {
        const dueMs = writtenAt + intervalMs - performance.now();
        await sleep(clock, failures > 0 ? backoffMs(failures - 1, 20, intervalMs / 4) : Math.max(dueMs, 0), signal);
        if (this.signal.aborted) return;
        const sentAt = thisMoment();
        const deadline = sentAt.monotonic + Math.min(intervalMs, this.#session.settings.timeoutMs);
        const reply = await this.#send({ operation: "lock.renew", signal, deadline }, { ...put, expect: { etag } });
        if (reply.applied) {
          etag = reply.etag ?? etagOfRevision(reply.revision);
          writtenAt = sentAt.monotonic;
          if (!this.signal.aborted) this.#onWritten(sentAt);
        } else if (reply.record) etag = etagOf(reply.record); // A renewal whose reply was lost has applied.
        else return void this.remove("its key has expired or been deleted");
        this.#renewalFailure = undefined;
        failures = 0;
      } catch (error) {
        if (this.#session.closed) return;
        this.#renewalFailure = error;
        failures++;
      }
    }
  }

  async #delete(): Promise<void> {
    await this.#creating?.catch(() => {});
    // The key expires by itself within the TTL, so trying for longer is of no use.
    const worthMs = Math.max(this.#request.ttl * 1000, SHORTEST_REMOVAL_MS);
    const deadline = performance.now() + Math.min(worthMs, this.#session.settings.timeoutMs);
    for (let tries = 1; this.#creating && tries <= REMOVAL_TRIES; tries++) {
      try {
        return void await this.#send({ operation: "lock.release", deadline }, { type: "delete", key: this.key });
      } catch (error) {
        if (!(error instanceof OutcomeUnknownError) || performance.now() >= deadline) return;
      }
    }
  }

  #send(call: Call, write: Write): Promise<WriteReply> {
    return this.#session.guard.write((endpoint, attempt) => endpoint.write(write, attempt), call);
  }
}

function thisMoment(): Moment {
  return { monotonic: performance.now(), wall: Date.now() };
}
