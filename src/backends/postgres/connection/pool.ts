import type { Progress } from "../../../../ordering/attempt.ts";
import { closedError } from "../../../../ordering/waits.ts";
import type { Traffic } from "../../../transport/traffic.ts";
import type { Caller } from "./caller.ts";
import type { Connection } from "./connection.ts";
import { SilentCommits } from "./silent_commits.ts";
import { Waiters } from "./waiters.ts";

/** A connection that has been busy for this long may be dead. */
const STUCK_MS = 1000;
/** After this much silence on one connection, the idle ones are not trusted: while its caller waits, and after. */
const SUSPECT_MS = 400, SUSPECT_ABANDONED_MS = 100;
/** How long the only attempt to connect may keep the last free place, whatever `connect_timeout` says. */
const LONGEST_OPENING_MS = 30_000;
const IDLE_MS = 30_000;
/** How often a pool that has connections looks for those that are stuck, abandoned or idle. */
const INSPECTION_MS = 250;
/** After the server has refused one more connection, the pool makes do with those that it has for this long. */
const MAKE_DO_MS = 1000;

/**
 * The connections to one host. npm:pg's own pool cannot drop a caller that has given up, or get past connections that
 * have gone silent, and a write that must never leave late needs both. Its progress is that of its queue.
 */
export class Pool implements Progress {
  readonly #create: () => Connection;
  readonly #most: number;
  readonly #traffic: Traffic;
  readonly #commits: SilentCommits;
  /** The last to be used is last. */
  #idle: Connection[] = [];
  readonly #busy = new Set<Connection>();
  /** Busy ones whose silence says nothing of the others, since one that was idle beside them has answered. */
  readonly #silentAlone = new Set<Connection>();
  readonly #opening = new Set<Connection>();
  readonly #waiters = new Waiters();
  #makeDoUntil = 0;
  #timer: ReturnType<typeof setInterval> | undefined;
  #closed = false;

  constructor(create: () => Connection, most: number, traffic: Traffic) {
    this.#create = create;
    this.#most = most;
    this.#traffic = traffic;
    this.#commits = new SilentCommits(create, (connection) => this.#followName(connection));
  }

  get movedAt(): number {
    return this.#traffic.movedAt;
  }

  get quietUntil(): number {
    return Math.max(0, ...Array.from(this.#busy, ({ exchange }) => exchange?.transfer.quietUntil ?? 0));
  }

  /** Whether a commit is known to wait for a synchronous replica, as another would. */
  get waitsForReplica(): boolean {
    return this.#countBusy((connection) => this.#commits.waitsForReplica(connection)) > 0;
  }

  /** Whether one more commit, which could not be cancelled, might leave no connection for reads. */
  get isFullOfCommits(): boolean {
    return this.#most > 2 && this.#countBusy(this.#mayBeCommitting) >= this.#most - 1;
  }

  /** Whether commits that nobody waits for have piled up, as they do behind a lock. */
  get hasAbandonedCommits(): boolean {
    const isInTheWay = (connection: Connection) => this.#mayBeCommitting(connection) && connection.caller!.abandoned;
    return this.#countBusy(isInTheWay) >= Math.max(2, this.#most / 4);
  }

  /** Gives a connection that is the caller's own until `release`. If the caller gives up, its work is stopped. */
  acquire(caller: Caller): Connection | Promise<Connection> {
    if (this.#closed) throw closedError();
    if (this.#waiters.size === 0 && this.#hasIdle()) return this.#takeIdle(caller);
    caller.progress = this;
    return new Promise((resolve, reject) => {
      this.#waiters.add({ caller, resolve, reject });
      this.#dispatch();
    });
  }

  release(connection: Connection): void {
    this.#busy.delete(connection);
    this.#silentAlone.delete(connection);
    connection.caller = undefined;
    if (this.#closed) return connection.destroy();
    if (connection.isBroken) {
      this.#closeIdleSince(connection.usedAt);
    } else if (connection.isRetired) {
      connection.close();
    } else {
      for (const other of this.#busy) {
        if (connection.idleSince <= other.usedAt && other.usedAt < connection.usedAt) this.#silentAlone.add(other);
      }
      connection.setIdle(true);
      this.#idle.push(connection);
    }
    if (this.#waiters.size > 0) this.#dispatch();
  }

  /** Replaces some of the open connections: the idle ones now, and the others when their work is done. */
  retire(isUnfit: (connection: Connection) => boolean): void {
    for (const connection of this.#busy) connection.isRetired ||= isUnfit(connection);
    for (const connection of this.#idle.filter(isUnfit)) connection.close();
    this.#idle = this.#idle.filter((connection) => !isUnfit(connection));
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#timer);
    this.#waiters.rejectAll(closedError());
    this.#commits.close();
    for (const connection of this.#opening) connection.destroy();
    const now = performance.now();
    const stop = (one: Connection) => now - one.usedAt < SUSPECT_ABANDONED_MS ? one.destroy() : one.cancel();
    await Promise.all([...Array.from(this.#busy, stop), ...this.#idle.splice(0).map((one) => one.close())]);
  }

  get #size(): number {
    return this.#idle.length + this.#busy.size + this.#opening.size;
  }

  readonly #mayBeCommitting = (connection: Connection): boolean =>
    connection.isCommitting && !this.#commits.isGone(connection);

  #countBusy(test: (connection: Connection) => boolean): number {
    let count = 0;
    for (const connection of this.#busy) if (test(connection)) count++;
    return count;
  }

  #hasIdle(): boolean {
    if (this.#busy.size > 0 && this.#idle.length > 0) this.#closeSuspects(performance.now());
    while (this.#idle.at(-1)?.isBroken) this.#idle.pop();
    return this.#idle.length > 0;
  }

  #takeIdle(caller: Caller): Connection {
    const connection = this.#idle.pop()!;
    connection.setIdle(false);
    connection.caller = caller;
    this.#busy.add(connection);
    return connection;
  }

  #closeSuspects(now: number): void {
    for (const connection of this.#busy) {
      if (now - connection.usedAt < SUSPECT_ABANDONED_MS || this.#silentAlone.has(connection)) continue;
      const isSuspect = connection.caller!.abandoned || now - connection.silentSince >= SUSPECT_MS;
      if (isSuspect) this.#closeIdleSince(connection.usedAt);
    }
  }

  /** Whatever has silenced or reset one connection, such as a NAT that forgot it, has probably hit those idle then. */
  #closeIdleSince(time: number): void {
    while (this.#idle[0]?.usedAt <= time) this.#idle.shift()!.close();
  }

  #dispatch(): void {
    const waiters = this.#waiters;
    while (waiters.hasNext() && this.#hasIdle()) {
      const { caller, resolve } = waiters.take();
      resolve(this.#takeIdle(caller));
    }
    while (waiters.size > 0 && this.#shouldOpen()) this.#open();
  }

  #shouldOpen(): boolean {
    const now = performance.now();
    const opening = countLive(this.#opening, now);
    if (opening >= this.#waiters.size || this.#size >= this.#most) return false;
    if (now < this.#makeDoUntil && this.#size > 0) return false;
    return opening + countLive(this.#busy, now) < this.#most / 2;
  }

  async #open(): Promise<void> {
    const connection = this.#create();
    this.#opening.add(connection);
    if (!this.#timer) {
      this.#timer = setInterval(this.#inspect, INSPECTION_MS);
      this.#timer.unref?.();
    }
    try {
      await connection.open();
    } catch (error) {
      if (this.#opening.delete(connection)) this.#onRefusal(error);
      return;
    }
    this.#opening.delete(connection);
    this.#followName(connection);
    this.release(connection);
  }

  #onRefusal(error: unknown): void {
    const now = performance.now();
    this.#makeDoUntil = now + MAKE_DO_MS;
    // While another connection may yet serve them, the waiters need not hear of it.
    if (countLive(this.#busy, now) + countLive(this.#opening, now) === 0) this.#waiters.rejectAll(error);
  }

  /** When the name has come to lead to another primary, whatever it led to before is out of date. */
  #followName({ survey }: Connection): void {
    if (survey.isPrimary) this.retire((other) => other.survey.server !== survey.server);
  }

  readonly #inspect = (): void => {
    const now = performance.now();
    this.#closeIdleSince(now - IDLE_MS);
    this.#closeSuspects(now);
    this.#askAboutCommits(now);
    for (const connection of this.#busy) {
      if (now - connection.usedAt < STUCK_MS || !connection.caller!.abandoned) continue;
      // Its size is no longer a reason for later requests to be slow.
      connection.exchange?.transfer.onEnd();
      if (!connection.isCommitting || !this.#commits.mayBeRunning(connection, now)) connection.cancel();
    }
    this.#waiters.rejectAbandoned();
    if (this.#waiters.size > 0 && this.#size >= this.#most) {
      this.#dropStuckOpening(now);
      this.#dropLostCommits(now);
    }
    this.#dispatch();
    if (this.#size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  };

  #askAboutCommits(now: number): void {
    this.#commits.dropSilentInquiry(now);
    const silent = this.#commits.due(this.#busy, now);
    if (silent.length === 0) return;
    if (this.#size >= this.#most) this.#idle.shift()?.close();
    this.#commits.ask(silent);
  }

  /** Makes room by cutting commits that the server is not running. The oldest stays, in case the link is only slow. */
  #dropLostCommits(now: number): void {
    const isLost = (one: Connection) => this.#commits.isGone(one) && now - one.silentSince >= SUSPECT_MS;
    for (const connection of [...this.#busy].filter(isLost).slice(1)) connection.destroy();
  }

  /** Makes room for a new attempt, which a mended network will answer. The oldest stays, in case logins are only slow. */
  #dropStuckOpening(now: number): void {
    const newest = [...this.#opening].at(-1);
    if (!newest || now - newest.usedAt < (this.#opening.size > 1 ? STUCK_MS : LONGEST_OPENING_MS)) return;
    this.#opening.delete(newest);
    newest.destroy();
  }
}

/** Those that will probably be free soon. */
function countLive(connections: Iterable<Connection>, now: number): number {
  return [...connections].filter(({ usedAt, caller }) => now - usedAt < STUCK_MS && !caller?.abandoned).length;
}
