import type { Change } from "../../backend.ts";
import { checkNotCompacted } from "../history.ts";
import { type ChangeHeader, type Log, toChange } from "./log.ts";

/** A step ends at the first of these limits. */
const STEP_CHANGES = 1000;
const STEP_BYTES = 1024 * 1024;
const STEP_MS = 5;

/** Collects the changes that it wants. */
export interface Recipient {
  readonly changes: Change[];
  wants(header: ChangeHeader): boolean;
}

/**
 * Reads a log's changes in order, in steps of bounded work, which may end within a large revision. It loads values only
 * for the changes that a recipient wants.
 */
export class ChangeReader {
  readonly #log: Log;
  #revision: number;
  /** The last change that was read, while its revision has more. */
  #partial: ChangeHeader | undefined;

  constructor(log: Log, after: number) {
    this.#log = log;
    this.#revision = after;
  }

  /** Every change up to and including this revision has been read. */
  get revision(): number {
    return this.#revision;
  }

  /** Whether the recipients hold a part of a revision, which must not be delivered without the rest. */
  get isWithinRevision(): boolean {
    return this.#partial !== undefined;
  }

  /** Hands the next changes to the recipients, and tells whether that reached the end of the log. */
  step(recipients: Iterable<Recipient>): boolean {
    return this.#log.read((head) => {
      if (this.#revision >= head.revision) return true;
      checkNotCompacted(head, this.#revision);
      const isAtEnd = this.#readSome(recipients);
      if (isAtEnd) this.#finish(head.revision);
      return isAtEnd;
    });
  }

  #readSome(recipients: Iterable<Recipient>): boolean {
    const wasWithinRevision = this.isWithinRevision;
    const endsAt = performance.now() + STEP_MS;
    let count = 0;
    let bytes = 0;
    for (const header of this.#log.headersAfter(this.#revision, this.#partial)) {
      if (this.#partial && header.revision > this.#partial.revision) {
        this.#finish(this.#partial.revision);
        // Otherwise every step might end within a revision, and nothing could be delivered.
        if (wasWithinRevision) return false;
      }
      if (count > 0 && (count >= STEP_CHANGES || bytes > STEP_BYTES || performance.now() > endsAt)) return false;
      count++;
      bytes += this.#handOut(header, recipients);
      this.#partial = header;
    }
    return true;
  }

  /** Returns the size of the values that it had to load. */
  #handOut(header: ChangeHeader, recipients: Iterable<Recipient>): number {
    let change: Change | undefined;
    for (const recipient of recipients) {
      if (!recipient.wants(header)) continue;
      change ??= toChange(this.#log.load(header));
      recipient.changes.push(change);
    }
    return (change?.before?.value.length ?? 0) + (change?.after?.value.length ?? 0);
  }

  #finish(revision: number): void {
    this.#revision = revision;
    this.#partial = undefined;
  }
}
