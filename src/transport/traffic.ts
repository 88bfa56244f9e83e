/** Tells a slow request from a dead one, by the bytes that move on its link. */
import type { Progress } from "../../ordering/attempt.ts";

/** An upload vanishes into buffers, so it cannot be watched. Until one has been timed, the link counts as 1 Mbit/s. */
const ASSUMED_BYTES_PER_MS = 125;
/** One stall must not make the link seem slower than this. */
const SLOWEST_BYTES_PER_MS = 16;
/** A smaller request times the server, and not the link. */
const SMALLEST_SAMPLE_BYTES = 8 * 1024;
/** A link may let a short burst through at any speed, so a sample vouches only for this many times its size. */
const SAMPLE_REACH = 8;
/** About what the buffers on the way still hold when the last piece of a body has been taken. */
const BUFFERED_BYTES = 256 * 1024;
/** How long a reply that has begun may pause: a lost packet is sent again within this time. */
const REPLY_PAUSE_MS = 500;
/** Moves are remembered to this precision, and this many of them. */
const MOVE_PRECISION_MS = 10;
const MOST_MOVES = 1024;

/** That the request with this place in the order moved bytes at this time. */
interface Move {
  readonly place: number;
  readonly at: number;
}

/** The requests that share one link. Streams with no end stay out of it, since they would make it look busy for ever. */
export class Traffic {
  /** When any request last moved bytes. */
  movedAt = 0;
  nextPlace = 0;
  #unanswered = 0;
  #unansweredBytes = 0;
  #sample: { readonly bytes: number; readonly ms: number } | undefined;
  /** In rising order of place and of time, since a move makes those of later places irrelevant. */
  readonly #moves: Move[] = [];

  /** How long the requests that have no reply yet may take to reach the server. */
  get backlogMs(): number {
    return this.uploadMs(this.#unansweredBytes);
  }

  /** Takes note of a request that is leaving. Give the result to its attempt as `progress`, and tell it what happens. */
  begin(bytes: number): Transfer {
    this.#unanswered++;
    this.#unansweredBytes += bytes;
    const place = this.nextPlace;
    this.nextPlace++;
    return new Transfer(this, place, bytes);
  }

  /** Whether a request at this place or a later one may still be without a reply. */
  mayAwaitReplyFrom(place: number): boolean {
    return this.#unanswered > 0 && this.nextPlace > place;
  }

  /** How long an upload may take. It allows for a link that is half as fast as it was. */
  uploadMs(bytes: number): number {
    const sample = this.#sample;
    if (!sample) return bytes / ASSUMED_BYTES_PER_MS;
    const timedBytes = Math.min(bytes, sample.bytes * SAMPLE_REACH);
    const timedRate = Math.max(sample.bytes / sample.ms / 2, SLOWEST_BYTES_PER_MS);
    return timedBytes / timedRate + (bytes - timedBytes) / ASSUMED_BYTES_PER_MS;
  }

  /** Takes note that a request's reply began after `ms`, or that it ended without one. */
  recordUpload(bytes: number, ms: number | undefined): void {
    this.#unanswered--;
    this.#unansweredBytes -= bytes;
    if (bytes < SMALLEST_SAMPLE_BYTES) return;
    // A request that was given up may have been given too little time.
    this.#sample = ms === undefined ? undefined : { bytes, ms };
  }

  recordMove(place: number, at: number): void {
    const moves = this.#moves;
    this.movedAt = at;
    while (moves.length > 0 && moves[moves.length - 1].place >= place) moves.pop();
    if (moves.length > 0 && at - moves[moves.length - 1].at < MOVE_PRECISION_MS) return;
    moves.push({ place, at });
    if (moves.length > MOST_MOVES) moves.splice(0, MOST_MOVES / 2);
  }

  /** When the request at `place`, or one ahead of it, last moved. Later ones say nothing, since it may have been lost. */
  lastMoveUpTo(place: number): number {
    return this.#moves.findLast((move) => move.place <= place)?.at ?? 0;
  }
}

/** One request and its reply. It is alive while it, or a request ahead of it, moves bytes. */
export class Transfer implements Progress {
  quietUntil: number;
  readonly #traffic: Traffic;
  readonly #place: number;
  readonly #bytes: number;
  readonly #began = performance.now();
  #ownMoveAt = this.#began;
  #isUploading = true;

  constructor(traffic: Traffic, place: number, bytes: number) {
    this.#traffic = traffic;
    this.#place = place;
    this.#bytes = bytes;
    this.quietUntil = this.#began + traffic.backlogMs;
  }

  get movedAt(): number {
    return Math.max(this.#ownMoveAt, this.#traffic.lastMoveUpTo(this.#place));
  }

  /** Call this when the link has taken another piece of the request. */
  onUpload(): void {
    if (!this.#isUploading) return;
    const now = this.#move();
    const tailMs = this.#traffic.uploadMs(Math.min(this.#bytes, BUFFERED_BYTES));
    this.quietUntil = Math.max(this.quietUntil, now + tailMs);
  }

  /** Call this when part of the reply has come. */
  onDownload(): void {
    const now = this.#move();
    this.#endUpload(now - this.#began);
    this.quietUntil = now + REPLY_PAUSE_MS;
  }

  /** Call this when the request has ended, in whatever way. */
  onEnd(): void {
    this.#endUpload(undefined);
    this.quietUntil = 0;
  }

  #move(): number {
    this.#ownMoveAt = performance.now();
    this.#traffic.recordMove(this.#place, this.#ownMoveAt);
    return this.#ownMoveAt;
  }

  #endUpload(ms: number | undefined): void {
    if (this.#isUploading) this.#traffic.recordUpload(this.#bytes, ms);
    this.#isUploading = false;
  }
}
