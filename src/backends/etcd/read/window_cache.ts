import { Buffer } from "node:buffer";
import { justAfter } from "./windows.ts";

const MOST_REMEMBERED = 1024;

/**
 * Remembers which key a costly probe found past a position, so that the next probe from there can stop at that key. It
 * only ever shortens a window, so a stale entry costs a request, never a result.
 */
export class WindowCache {
  readonly #ends = new Map<string, string>();

  windowEnd(start: Buffer, end: Buffer): Buffer | undefined {
    const remembered = this.#ends.get(start.toString("latin1"));
    const guess = remembered === undefined ? undefined : Buffer.from(remembered, "latin1");
    return guess && guess.compare(end) < 0 ? guess : undefined;
  }

  remember(start: Buffer, found: Buffer): void {
    if (this.#ends.size >= MOST_REMEMBERED) this.forgetAll();
    this.#ends.set(start.toString("latin1"), justAfter(found).toString("latin1"));
  }

  forgetAll(): void {
    this.#ends.clear();
  }
}
