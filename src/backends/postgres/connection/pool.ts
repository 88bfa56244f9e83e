import type { Attempt } from "../../../../ordering/attempt.ts";
import { closedError } from "../../../../ordering/waits.ts";
import { EndpointError } from "../../../errors.ts";
import type { Connection } from "./connection.ts";

/** A connection that has been busy for this long may be dead. */
const STUCK_MS = 1000;
const IDLE_MS = 30_000;
/** How often a pool that has connections looks for those that are stuck, abandoned or idle. */
const INSPECTION_MS = 250;
/** After the server has refused one more connection, the pool makes do with those that it has for this long. */
const MAKE_DO_MS = 1000;

/** Whoever waits for a statement. */
export type Caller = Pick<Attempt, "abandoned" | "progress">;

interface Waiter {
  readonly caller: Caller;
  resolve(connection: Connection): void;
  reject(error: unknown): void;
}

/** A caller that waits for `ms`, for work that belongs to no one call. */
export function within(ms: number): Caller {
  const due = performance.now() + ms;
  return {
    get abandoned() {
      return performance.now() > due;
    },
  };
}

/**
 * The connections to one host. npm:pg's own pool cannot drop a caller that has given up, or get past connections that
 * have gone silent, and a write that must never leave late needs both.
 */
export class Pool {
  readonly #create: () => Connection;
  readonly #most: number;
  readonly #idle: Connection[] = [];
  readonly #busy = new Map<Connection, Caller>();
  readonly #opening = new Set<Connection>();
  #waiters: Waiter[] = [];
  #makeDoUntil = 0;
  #timer: ReturnType<typeof setInterval> | undefined;
  #closed = false;

  constructor(create: () => Connection, most: number) {
    this.#create = create;
    this.#most = most;
  }

  /** Runs `work` on a connection of its own. If the caller gives up and no answer comes, the connection is cut. */
  async use<R>(caller: Caller, work: (connection: Connection) => Promise<R>): Promise<R> {
    if (this.#closed) throw closedError();
    const connection = (this.#waiters.length === 0 && this.#takeIdle(caller)) ||
      await new Promise<Connection>((resolve, reject) => {
        this.#waiters.push({ caller, resolve, reject });
        this.#dispatch();
      });
    try {
      return await work(connection);
    } finally {
      this.#busy.delete(connection);
      this.#release(connection);
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#timer);
    for (const { reject } of this.#waiters.splice(0)) reject(closedError());
    for (const connection of [...this.#busy.keys(), ...this.#opening]) connection.destroy();
    await Promise.all(this.#idle.splice(0).map((connection) => connection.close()));
  }

  #release(connection: Connection): void {
    if (this.#closed) return connection.destroy();
    if (!connection.isBroken) {
      connection.setIdle(true);
      this.#idle.push(connection);
    }
    if (this.#waiters.length > 0) this.#dispatch();
  }

  #takeIdle(caller: Caller): Connection | undefined {
    for (let connection; (connection = this.#idle.pop());) {
      if (connection.isBroken) continue;
      connection.setIdle(false);
      this.#busy.set(connection, caller);
      return connection;
    }
  }

  #dispatch(): void {
    const waiters = this.#waiters;
    while (waiters.length > 0) {
      if (waiters[0].caller.abandoned) {
        waiters.shift()!.reject(timedOut());
        continue;
      }
      const connection = this.#takeIdle(waiters[0].caller);
      if (!connection) break;
      waiters.shift()!.resolve(connection);
    }
    while (waiters.length > 0 && this.#shouldOpen()) this.#open();
  }

  #shouldOpen(): boolean {
    const now = performance.now();
    const live = (connections: Iterable<Connection>) =>
      [...connections].filter(({ usedAt }) => now - usedAt < STUCK_MS).length;
    const opening = live(this.#opening);
    if (opening >= this.#waiters.length || this.#busy.size + this.#opening.size >= this.#most) return false;
    if (now < this.#makeDoUntil && this.#busy.size + this.#opening.size > 0) return false;
    return opening + live(this.#busy.keys()) < this.#most / 2;
  }

  #open(): void {
    const connection = this.#create();
    this.#opening.add(connection);
    if (!this.#timer) (this.#timer = setInterval(this.#inspect, INSPECTION_MS)).unref?.();
    connection.open().then(() => {
      this.#opening.delete(connection);
      this.#release(connection);
    }, (error) => {
      this.#opening.delete(connection);
      this.#makeDoUntil = performance.now() + MAKE_DO_MS;
      // While another connection may yet serve them, the waiters need not hear of it.
      const others = [...this.#busy.keys(), ...this.#opening];
      if (others.some(({ usedAt }) => performance.now() - usedAt < STUCK_MS)) return;
      for (const { reject } of this.#waiters.splice(0)) reject(error);
    });
  }

  readonly #inspect = (): void => {
    const now = performance.now();
    let suspectBefore = now - IDLE_MS;
    for (const [connection, { abandoned }] of this.#busy) {
      if (now - connection.usedAt < STUCK_MS) continue;
      if (abandoned) connection.destroy();
      // Whatever silenced this one, such as a NAT that forgot it, has probably silenced those that were idle then.
      suspectBefore = Math.max(suspectBefore, connection.usedAt);
    }
    while (this.#idle[0]?.usedAt <= suspectBefore) this.#idle.shift()!.close();
    this.#waiters = this.#waiters.filter(({ caller, reject }) => !caller.abandoned || reject(timedOut()));
    this.#dispatch();
    if (this.#idle.length + this.#busy.size + this.#opening.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  };
}

function timedOut(): EndpointError {
  return new EndpointError("gave no connection in time", { transient: true });
}
