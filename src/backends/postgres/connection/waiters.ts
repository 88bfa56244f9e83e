import { EndpointError } from "../../../errors.ts";
import type { Caller } from "./caller.ts";
import type { Connection } from "./connection.ts";

export interface Waiter {
  readonly caller: Caller;
  resolve(connection: Connection): void;
  reject(error: unknown): void;
}

/** The callers that wait for a connection, in order. There may be very many, so nothing shifts the whole list. */
export class Waiters {
  #list: Waiter[] = [];
  #first = 0;

  get size(): number {
    return this.#list.length - this.#first;
  }

  add(waiter: Waiter): void {
    this.#list.push(waiter);
  }

  /** Whether anyone still waits. It turns away those at the front who have given up. */
  hasNext(): boolean {
    while (this.size > 0 && this.#list[this.#first].caller.abandoned) this.take().reject(timedOut());
    return this.size > 0;
  }

  take(): Waiter {
    const waiter = this.#list[this.#first];
    this.#first++;
    if (this.#first > this.size) this.#list = this.#takeAll();
    return waiter;
  }

  rejectAbandoned(): void {
    for (const waiter of this.#takeAll()) {
      if (waiter.caller.abandoned) waiter.reject(timedOut());
      else this.add(waiter);
    }
  }

  rejectAll(error: unknown): void {
    for (const { reject } of this.#takeAll()) reject(error);
  }

  #takeAll(): Waiter[] {
    const all = this.#list.slice(this.#first);
    this.#list = [];
    this.#first = 0;
    return all;
  }
}

function timedOut(): EndpointError {
  return new EndpointError("gave no connection in time", { transient: true });
}
