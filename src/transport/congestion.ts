import type { Traffic } from "./traffic.ts";

/** Fewer bytes in a tick are a trickle, which holds nothing up. */
const BULK_BYTES = 4096;

/**
 * Tells a reply that waits behind other bytes, such as a watch's backlog, from one that was lost. The answer to a ping
 * waits behind the same bytes. So until it comes, the requests before the ping are alive for as long as bytes arrive.
 */
export class Congestion {
  #bytesRead = 0;
  /** The requests before this place have had their ping. */
  #pingedBefore = 0;
  /** The first request that the ping which is out speaks for. */
  #firstWaiting: number | undefined;

  constructor(private readonly traffic: Traffic, private readonly ping: (onAnswer: () => void) => void) {}

  /** Call this at each tick, with all that the socket has received. It tells whether the link is busy receiving. */
  check(bytesRead: number): boolean {
    const isBusy = bytesRead - this.#bytesRead >= BULK_BYTES;
    this.#bytesRead = bytesRead;
    if (!isBusy) return false;
    if (this.#firstWaiting === undefined && this.traffic.mayAwaitReplyFrom(this.#pingedBefore)) this.#sendPing();
    if (this.#firstWaiting !== undefined) this.traffic.recordMove(this.#firstWaiting, performance.now());
    return true;
  }

  #sendPing(): void {
    this.#firstWaiting = this.#pingedBefore;
    this.#pingedBefore = this.traffic.nextPlace;
    this.ping(() => this.#firstWaiting = undefined);
  }
}
