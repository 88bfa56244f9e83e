import type { Attempt, Receipt, Settlement } from "../../../ordering/attempt.ts";
import type { Reply } from "../../../ordering/revision.ts";
import type { BackendEndpoint } from "../../backend.ts";

/** The receipt of one simulated write. As on etcd, asking about a write that has not applied cancels it. */
export class SimulatedReceipt implements Receipt {
  readonly isConclusive = true;
  #reply: Promise<Reply | undefined> | undefined;

  /** Applies the write, unless it has been cancelled. */
  apply(write: () => Promise<Reply | undefined>): Promise<unknown> {
    return this.#reply ??= write();
  }

  async settle(endpoint: BackendEndpoint, attempt: Attempt): Promise<Settlement> {
    // Any key will do. The point is that the member must reach the quorum.
    const { revision } = await endpoint.get({ key: "ratchet|receipt" }, attempt);
    return { revision, reply: await (this.#reply ??= Promise.resolve(undefined)) };
  }
}
