import type { Buffer } from "node:buffer";
import type { RangeResponse } from "../wire/responses.ts";
import { firstDifference, windowEnd } from "./windows.ts";

/** A window is narrowed once it holds this many pages, and more keys than etcd counts in the time of one request. */
const MOST_PAGES = 4;
const MOST_KEYS = 2000;
/** Each may cost a page one more request. */
const MOST_GAPS = 8;
const HINT = new RegExp(`^([0-9]{1,5})?((?:,[0-9]{1,5}){0,${MOST_GAPS}})$`);

/**
 * What a listing has learnt of how its keys are spread, which decides how far its next request looks. It passes from
 * page to page as a hint, so any process can go on with it.
 */
export class Spread {
  /** The byte of a key at which the window is cut. Without one, the window is all the rest. */
  #depth: number | undefined;
  /** The bytes at which keys have differed across the end of a window, the most recent first. */
  #gaps: number[];

  constructor(hint = "") {
    const [, depth, gaps = ""] = HINT.exec(hint) ?? [];
    this.#depth = depth === undefined ? undefined : Number(depth);
    this.#gaps = gaps.split(",").slice(1).map(Number);
  }

  get hint(): string | undefined {
    return [this.#depth ?? "", ...this.#gaps].join() || undefined;
  }

  /** Where the window that begins at `start` ends. It gives `end` itself if that is no later. */
  windowEnd(start: Buffer, end: Buffer): Buffer {
    if (this.#depth !== undefined) this.#depth = Math.min(this.#depth, start.length - 1);
    return windowEnd(start, this.#depth, end);
  }

  /** If a reply left much of its window unread, cuts the next window at the last byte that its keys share. */
  narrowTo({ kvs, count }: RangeResponse, limit: number): void {
    if (kvs.length < 2 || Number(count) <= Math.max(limit * MOST_PAGES, MOST_KEYS)) return;
    // A step from one group of keys to the next falls in one half of the page, so the other half is the fair sample.
    const middle = kvs.length >> 1;
    const inFirstHalf = firstDifference(kvs[0].key, kvs[middle].key);
    const inSecondHalf = firstDifference(kvs[middle - 1].key, kvs[kvs.length - 1].key);
    this.#depth = Math.max(inFirstHalf, inSecondHalf, 1) - 1;
  }

  widen(): void {
    this.#depth = this.gapBefore(this.#depth);
  }

  /** Where to cut the window that follows one which ran out. Keys tend to go on as they did after an earlier one. */
  gapBefore(depth = 0): number | undefined {
    const wider = this.#gaps.filter((gap) => gap < depth);
    return wider.length > 0 ? Math.max(...wider) : undefined;
  }

  /** Notes the first key that was found past the end of a window. */
  noteGap(end: Buffer, found: Buffer): void {
    this.#gaps = [...new Set([firstDifference(end, found), ...this.#gaps])].slice(0, MOST_GAPS);
  }
}
