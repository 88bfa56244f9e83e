import { onAbort, throwIfAborted } from "../../../ordering/abort.ts";
import { isOlder, type Revision } from "../../../ordering/revision.ts";
import type { ChangeBatch, ChangeStream } from "../../backend.ts";
import type { Condition } from "./condition.ts";

/** A watch on one member. It holds back the changes that the member has not reached, and can be made to fail. */
export class MemberStream {
  readonly #abort = new AbortController();
  readonly #stateChanged: Condition;
  readonly #staleRevision: () => Revision | undefined;

  /** `staleRevision` gives the member's revision while it is stale. The stream stays in `open` until it ends. */
  constructor(
    signal: AbortSignal,
    stateChanged: Condition,
    staleRevision: () => Revision | undefined,
    open: Set<MemberStream>,
  ) {
    throwIfAborted(signal);
    this.#stateChanged = stateChanged;
    this.#staleRevision = staleRevision;
    open.add(this);
    onAbort(signal, (reason) => this.fail(reason));
    onAbort(this.signal, () => open.delete(this));
  }

  /** Aborts when the stream fails or its reader leaves. */
  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  /** Ends the stream with an error. */
  fail(error: unknown): void {
    this.#abort.abort(error);
  }

  /** Wraps the database's stream in this member's view of it. */
  relay(source: ChangeStream): ChangeStream {
    return {
      openedAt: source.openedAt,
      requestProgress: () => source.requestProgress?.(),
      [Symbol.asyncIterator]: () => this.#batches(source),
    };
  }

  async *#batches(source: ChangeStream): AsyncGenerator<ChangeBatch> {
    let delivered = "0";
    for await (const batch of source) {
      while (isOlder(delivered, batch.revision)) {
        const deliverable = () => {
          const staleRevision = this.#staleRevision();
          return staleRevision !== undefined && isOlder(staleRevision, batch.revision) ? staleRevision : batch.revision;
        };
        await this.#stateChanged.waitUntil(() => isOlder(delivered, deliverable()), this.signal);
        const revision = deliverable();
        const changes = batch.changes.filter((one) =>
          isOlder(delivered, one.revision) && !isOlder(revision, one.revision)
        );
        delivered = revision;
        yield { changes, revision };
      }
    }
    throwIfAborted(this.signal);
  }
}
