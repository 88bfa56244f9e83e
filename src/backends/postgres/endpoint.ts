import type { Attempt } from "../../../ordering/attempt.ts";
import type * as Contract from "../../backend.ts";
import type { KeyRange } from "../../resource/selection.ts";
import type { Host } from "./connection/host.ts";
import { Reads } from "./read/reads.ts";
import { EmptyReplicaError } from "./schema/install.ts";
import { Watches } from "./watch/watches.ts";
import type { Expiry } from "./write/expiry.ts";
import { commitJob, deleteManyJob, deleteSelectedJob, keyWriteJob } from "./write/jobs.ts";
import { Writes } from "./write/writes.ts";

/** The backend contract on one Postgres host. */
export class PostgresEndpoint implements Contract.BackendEndpoint {
  readonly name: string;
  readonly watches: Watches;
  readonly #host: Host;
  readonly #reads: Reads;
  readonly #writes: Writes;

  constructor(host: Host, expiry: Expiry, onWrite: () => void) {
    this.name = host.name;
    this.#host = host;
    this.#reads = new Reads(host, expiry);
    this.#writes = new Writes(host, onWrite);
    this.watches = new Watches(host, expiry);
  }

  get replicationRole(): Host["role"] {
    return this.#host.role;
  }

  get(request: Contract.GetRequest, attempt: Attempt): Promise<Contract.GetReply> {
    return this.#reads.get(request, attempt);
  }

  range(request: Contract.RangeRequest, attempt: Attempt): Promise<Contract.RangeReply> {
    return this.#reads.range(request, attempt);
  }

  write(write: Contract.Write, attempt: Attempt, fences?: readonly string[]): Promise<Contract.WriteReply> {
    return this.#writes.submit(keyWriteJob(write, attempt, fences));
  }

  deleteMany(
    target: KeyRange | readonly Contract.Delete[],
    attempt: Attempt,
    fences?: readonly string[],
  ): Promise<Contract.DeleteManyReply> {
    return this.#writes.submit(deleteManyJob(target, attempt, fences));
  }

  async deleteSelected(
    request: Contract.DeleteSelectedRequest,
    attempt: Attempt,
    fences?: readonly string[],
  ): Promise<Contract.DeleteSelectedReply> {
    return await this.#writes.submit(deleteSelectedJob(request, attempt, fences));
  }

  commit(
    transaction: Contract.TransactionRequest,
    attempt: Attempt,
    fences?: readonly string[],
  ): Promise<Contract.CommitReply> {
    return this.#writes.submit(commitJob(transaction, attempt, fences));
  }

  fenced(keys: readonly string[]): Contract.FencedWriter {
    return {
      isAtomic: true,
      write: (write, attempt) => this.write(write, attempt, keys),
      deleteMany: (target, attempt) => this.deleteMany(target, attempt, keys),
      deleteSelected: (request, attempt) => this.deleteSelected(request, attempt, keys),
      commit: (transaction, attempt) => this.commit(transaction, attempt, keys),
    };
  }

  watch(request: Contract.WatchRequest, attempt: Attempt): Promise<Contract.ChangeStream> {
    return this.watches.open(request, attempt);
  }

  async status(attempt: Attempt): Promise<Contract.StatusReply> {
    try {
      const { state, rows: [[, version]] } = await this.#host.call("status", [], attempt);
      this.#host.identify(attempt, state);
      return { revision: state.revision, version: version!.split(" ")[0], leader: !state.isReplica };
    } catch (error) {
      if (error instanceof EmptyReplicaError) return { revision: "0", leader: false };
      throw error;
    }
  }

  close(): Promise<void> {
    this.watches.close();
    return this.#host.close();
  }
}
