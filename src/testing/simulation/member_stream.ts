import { onAbort, throwIfAborted } from "../../../ordering/abort.ts";
import { isOlder, type Revision } from "../../../ordering/revision.ts";
import type { ChangeBatch, ChangeStream } from "../../backend.ts";
import type { Gate } from "./gate.ts";

/** A watch as one member serves it: no further than that member has got, and only until it is made to fail. */
export class MemberStream {
  readonly #lifetime = new AbortController();
  readonly #gate: Gate;
  readonly #horizon: () => Revision | undefined;

  /** `horizon` gives the revision of a stale member. The stream stays in `open` for as long as it lasts. */
  constructor(signal: AbortSignal, gate: Gate, horizon: () => Revision | undefined, open: Set<MemberStream>) {
    throwIfAborted(signal);
    this.#gate = gate;
    this.#horizon = horizon;
    open.add(this);
    onAbort(signal, (reason) => this.fail(reason));
    onAbort(this.signal, () => open.delete(this));
  }

  get signal(): AbortSignal {
    return this.#lifetime.signal;
  }

  fail(error: unknown): void {
    this.#lifetime.abort(error);
  }

  relay(source: ChangeStream): ChangeStream {
    return { requestProgress: () => source.requestProgress?.(), [Symbol.asyncIterator]: () => this.#batches(source) };
  }

  async *#batches(source: ChangeStream): AsyncGenerator<ChangeBatch> {
    let given = "0";
    for await (const batch of source) {
      while (isOlder(given, batch.revision)) {
        const reach = () => {
          const horizon = this.#horizon();
          return horizon !== undefined && isOlder(horizon, batch.revision) ? horizon : batch.revision;
        };
        await this.#gate.until(() => isOlder(given, reach()), this.signal);
        const revision = reach();
        const changes = batch.changes.filter((one) => isOlder(given, one.revision) && !isOlder(revision, one.revision));
        given = revision;
        yield { changes, revision };
      }
    }
    throwIfAborted(this.signal);
  }
}
