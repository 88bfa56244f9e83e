/**
 * The calls that write. Each builds a `Write` and hands it to its storage, which outside a transaction is the
 * {@linkcode BackendStorage} in this file.
 *
 * @module
 */
import type { Attempt, Receipt } from "../../../ordering/attempt.ts";
import type { Reply } from "../../../ordering/revision.ts";
import type * as Contract from "../../backend.ts";
import { FencedError } from "../../errors.ts";
import type { KeyRange } from "../../resource/selection.ts";
import type { ReadOptions } from "../api/call_options.ts";
import type { Draft } from "../layout/layout.ts";
import type { Storage } from "../session/context.ts";
import type { Call, Session } from "../session/session.ts";
import type { Turns } from "../session/turns.ts";
import { HighWaterMarks } from "./high_water_marks.ts";
import { VersionReceipt } from "./version_receipt.ts";

/** What the writes of a lock's store depend on. */
export interface Fence {
  /** The keys that must exist: one for this lock, and one for each that it was taken through. */
  readonly keys: readonly string[];
  /** Aborted, with a `FencedError`, once the lock is known to be lost. */
  readonly signal: AbortSignal;
  /** Hears that the server has refused a write. */
  onRefused(): void;
}

/** Reads and writes through the guard, which settles a write whose reply is lost. With a fence, every write has it. */
export class BackendStorage implements Storage {
  readonly turns: Turns;
  readonly marks: HighWaterMarks;

  constructor(readonly session: Session, readonly fence?: Fence) {
    this.turns = session.turns;
    this.marks = new HighWaterMarks(session, this);
  }

  run<R>(operation: string, options: ReadOptions, body: (call: Call) => Promise<R>): Promise<R> {
    return this.session.run(operation, options, body);
  }

  get(call: Call, request: Contract.GetRequest): Promise<Contract.GetReply> {
    return this.session.get(call, request);
  }

  write(call: Call, write: Contract.Write, draft?: Draft<unknown>): Promise<Contract.WriteReply> {
    const raising = this.marks.raiseFor(call, write);
    return raising ? raising.then(() => this.#write(call, write, draft)) : this.#write(call, write, draft);
  }

  deleteMany(call: Call, target: KeyRange | Contract.Delete[]): Promise<Contract.DeleteManyReply> {
    return this.#send(call, (writer, attempt) => writer.deleteMany!(target, attempt));
  }

  deleteSelected(call: Call, request: Contract.DeleteSelectedRequest): Promise<Contract.DeleteSelectedReply> {
    return this.#send(call, (writer, attempt) => writer.deleteSelected!(request, attempt));
  }

  commit(call: Call, transaction: Contract.TransactionRequest): Promise<Contract.CommitReply> {
    return this.#send(call, (writer, attempt) => writer.commit!(transaction, attempt));
  }

  #write(call: Call, write: Contract.Write, draft: Draft<unknown> | undefined): Promise<Contract.WriteReply> {
    // Without an expected version, nothing stops a delayed request from being applied at any later time.
    const receipt = typeof write.expect === "object"
      ? new VersionReceipt(write, draft, this.session.guard.revision, this.#writerOn)
      : undefined;
    return this.#send(call, (writer, attempt) => writer.write(write, attempt), receipt);
  }

  #send<R extends Reply>(
    call: Call,
    send: (writer: Contract.BackendWriter, attempt: Attempt) => Promise<R>,
    receipt?: Receipt,
  ): Promise<R> {
    const { session: { guard }, fence } = this;
    const options = receipt ? { ...call, receipt } : call;
    if (!fence) return guard.write(send, options);
    return guard.write((endpoint, attempt) => send(this.#writerOn(endpoint), attempt), options).catch((error) => {
      if (error instanceof FencedError) fence.onRefused();
      throw error;
    });
  }

  readonly #writerOn = (endpoint: Contract.BackendEndpoint): Contract.BackendWriter => {
    this.fence?.signal.throwIfAborted();
    return this.fence ? endpoint.fenced!(this.fence.keys) : endpoint;
  };
}
