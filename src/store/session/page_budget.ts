import type { RangeReply, RangeRequest } from "../../backend.ts";
import { sizeOfRecords } from "../../record.ts";

/** What the pages of all the initial states of one store may hold together. */
const BUDGET_BYTES = 64 * 1024 * 1024;
/** Each page gets this share of what is left, and never less than the smallest page. */
const SHARE = 1 / 8;
const SMALLEST_PAGE_BYTES = 16 * 1024;
/** The size of a record, until a page has shown it. */
const ASSUMED_RECORD_BYTES = 2048;

/** Makes pages smaller as readers that have stopped in their initial state use up the memory for them. */
export class PageBudget {
  heldBytes = 0;

  get nextPageBytes(): number {
    return Math.max((BUDGET_BYTES - this.heldBytes) * SHARE, SMALLEST_PAGE_BYTES);
  }
}

/** One watch's part of the budget: the page that it is reading, and the one that is fetched ahead. */
export class HeldPages {
  #olderBytes = 0;
  #newerBytes = 0;
  #recordBytes = ASSUMED_RECORD_BYTES;
  #isReleased = false;

  constructor(private readonly budget: PageBudget) {}

  /** Sends a request for as many of its records as the budget allows. */
  async fetch(request: RangeRequest, send: (request: RangeRequest) => Promise<RangeReply>): Promise<RangeReply> {
    const allowed = Math.ceil(this.budget.nextPageBytes / this.#recordBytes);
    const limit = Math.min(request.limit, allowed);
    this.#hold(this.#newerBytes, limit * this.#recordBytes);
    const reply = await send({ ...request, limit });
    const bytes = sizeOfRecords(reply.records);
    if (bytes > 0) this.#recordBytes = bytes / reply.records.length;
    this.#hold(this.#olderBytes, bytes);
    return reply;
  }

  release(): void {
    this.#hold(0, 0);
    this.#isReleased = true;
  }

  #hold(olderBytes: number, newerBytes: number): void {
    if (this.#isReleased) return;
    this.budget.heldBytes += olderBytes + newerBytes - this.#olderBytes - this.#newerBytes;
    this.#olderBytes = olderBytes;
    this.#newerBytes = newerBytes;
  }
}
