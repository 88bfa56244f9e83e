import type { Revision } from "../../ordering/revision.ts";
import type { ChangeBatch, ChangeStream } from "../backend.ts";
import { DeniedError, EndpointError } from "../errors.ts";
import { sizeOfChange } from "../record.ts";

const MAX_QUEUED_BYTES = 4 * 1024 * 1024;

/**
 * A bounded queue of change batches, between a source that pushes and a reader that pulls. A full queue pauses its
 * source, if that serves no one else. Otherwise it ends: the reader drains it, and the store then resumes from the
 * server's history.
 */
export class ChangeQueue implements ChangeStream {
  requestProgress?: () => void;
  openedAt?: Revision;
  readonly #onEnd: () => void;
  readonly #onPressure: ((isFull: boolean) => void) | undefined;
  #batches: ChangeBatch[] = [];
  #bytes = 0;
  #isFull = false;
  #ending: { error?: unknown } | undefined;
  #wake: (() => void) | undefined;

  /** `onEnd` runs once, when the queue will take no more. `onPressure` pauses and resumes the source. */
  constructor(signal: AbortSignal, onEnd: () => void, onPressure?: (isFull: boolean) => void) {
    const discard = () => {
      this.#batches = [];
      this.end();
    };
    this.#onEnd = onEnd;
    this.#onPressure = onPressure;
    if (signal.aborted) queueMicrotask(discard);
    else signal.addEventListener("abort", discard, { once: true });
  }

  /** Queues a batch, unless the queue has ended. */
  push(batch: ChangeBatch): void {
    if (this.#ending) return;
    // A progress notification is merged into the batch before it, so that an idle watch does not fill the queue.
    const last = batch.changes.length === 0 ? this.#batches.pop() : undefined;
    this.#batches.push(last ? { changes: last.changes, revision: batch.revision } : batch);
    this.#bytes += sizeOf(batch);
    this.#wake?.();
    if (this.#bytes <= MAX_QUEUED_BYTES || this.#isFull) return;
    if (this.#onPressure) this.#onPressure(this.#isFull = true);
    else if (this.#batches.length > 1) this.end();
  }

  /** Stops taking batches. What is queued is still delivered, and then `error` is thrown, if there is one. */
  end(error?: unknown): void {
    if (this.#ending) return;
    this.#ending = { error };
    this.#onEnd();
    this.#wake?.();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<ChangeBatch> {
    while (true) {
      const batch = this.#batches.shift();
      if (batch) {
        this.#bytes -= sizeOf(batch);
        if (this.#isFull && this.#bytes < MAX_QUEUED_BYTES / 2) this.#onPressure!(this.#isFull = false);
        yield batch;
      } else if (this.#ending) {
        if (this.#ending.error !== undefined) throw asStreamError(this.#ending.error);
        return;
      } else {
        await new Promise<void>((resolve) => this.#wake = resolve);
      }
    }
  }
}

/** A server's denial of an open stream may pass, so it is given as the cause of an error that lets the store try again. */
export function asStreamError(cause: unknown): unknown {
  return cause instanceof DeniedError ? new EndpointError(cause.message, { cause }) : cause;
}

function sizeOf({ changes }: ChangeBatch): number {
  let bytes = 0;
  for (const change of changes) bytes += sizeOfChange(change);
  return bytes;
}
