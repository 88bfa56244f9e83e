/** The signs of life of an attempt that takes several requests. Its requests find it by the signal that they carry. */
import type { Attempt, Progress } from "../../../../ordering/attempt.ts";
import type { Transfer } from "../../../transport/traffic.ts";

const bySignal = new WeakMap<AbortSignal, CallProgress>();

/** What tells a call that waits its turn that the queue is moving. */
interface Server {
  readonly answeredAt: number;
}

export class CallProgress implements Progress {
  readonly #server: Server;
  readonly #transfers = new Set<Transfer>();

  constructor(server: Server) {
    this.#server = server;
  }

  get movedAt(): number {
    if (this.#transfers.size === 0) return this.#server.answeredAt;
    return Math.max(...Array.from(this.#transfers, ({ movedAt }) => movedAt));
  }

  get quietUntil(): number {
    return Math.max(0, ...Array.from(this.#transfers, ({ quietUntil }) => quietUntil));
  }

  add(transfer: Transfer): void {
    this.#transfers.add(transfer);
  }

  delete(transfer: Transfer): void {
    this.#transfers.delete(transfer);
  }
}

/** Lets the guard see the requests that carry an attempt's signal. */
export function trackProgress(attempt: Attempt, server: Server): void {
  const progress = new CallProgress(server);
  attempt.progress = progress;
  bySignal.set(attempt.signal, progress);
}

export function progressOf(signal: AbortSignal): CallProgress | undefined {
  return bySignal.get(signal);
}

/** For a signal that stands in for an attempt's own. */
export function shareProgress(from: AbortSignal, to: AbortSignal): void {
  const progress = bySignal.get(from);
  if (progress) bySignal.set(to, progress);
}
