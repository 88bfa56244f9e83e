import { headerOf, says } from "../../../../ordering/etcd.ts";
import type { Revision } from "../../../../ordering/revision.ts";
import { SHARED_REQUEST } from "../connection/channel.ts";
import { readerOf, readRanges, repliesOf, replyOf } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import { LEASE_GONE } from "../errors.ts";
import { TXN } from "../wire/methods.ts";
import type { Compare, Operation, TxnRequest } from "../wire/requests.ts";
import type { KeyValue, Result, TxnResponse } from "../wire/responses.ts";
import { lastVersionOf } from "./receipt_history.ts";

/** What a receipt takes of etcd's limit on operations: its put, and the cancellation nested in the failure branch. */
export const RECEIPT_OPERATIONS = 2;

/** A leased key that holds the receipt of one request at a time. */
export interface Slot {
  readonly key: string;
  readonly lease: string;
  /** All the slots on that lease, which go together when it ends. */
  readonly siblings: readonly Slot[];
  /** The key's revision, as far as this client knows. It is "0" before the first use. */
  revision: Revision;
  /** How many requests have used it. */
  uses: number;
  /** Its key has vanished, so its lease has ended. */
  isGone: boolean;
}

/**
 * The receipt of one request. The request applies only if its slot still has the revision that it had, and whether it
 * applies or is refused, it writes the slot. So no second copy of it can ever apply, and the slot tells what became of
 * the first: it holds the request's number if it applied, and anything else if it did not.
 */
export class RequestReceipt {
  /** The revision at which the request applied, or `null` if it did not and never will. Absent while unknown. */
  appliedAt: Revision | null | undefined = undefined;
  readonly compare: Compare;
  readonly #slot: Slot;
  readonly #number: string;
  #release: (() => void) | undefined;

  constructor(slot: Slot, release: () => void) {
    slot.uses++;
    this.#slot = slot;
    this.#number = String(slot.uses);
    this.#release = release;
    this.compare = { key: slot.key, result: "Equal", mod_revision: slot.revision };
  }

  /** Whether the slot has vanished. */
  get isGone(): boolean {
    return this.#slot.isGone;
  }

  /** For the request's success branch. */
  get put(): Operation {
    return { request_put: { key: this.#slot.key, value: this.#number, lease: this.#slot.lease } };
  }

  /** For the request's failure branch. If it has no other condition, a failure leaves nothing to cancel. */
  failure(hasOtherConditions: boolean): Operation {
    return hasOtherConditions ? { request_txn: this.#cancellation() } : { request_range: { key: this.#slot.key } };
  }

  onApplied(revision: Revision): void {
    this.#decide(revision, revision);
  }

  /** Takes the result of `failure`, and tells whether the slot was unchanged, so that another condition has failed. */
  onFailure(result: Result, revision: Revision): boolean {
    if (result.response_txn) return this.#onCancellation(result.response_txn, revision);
    this.#onRead(replyOf(result, "response_range").kvs[0]);
    return false;
  }

  /** For a request of which no copy has run or will, such as one that never left. */
  onNeverRun(): void {
    this.#decide(null, this.#slot.revision);
  }

  /** Cancels the request through any member, or finds that it has applied. It left after the revision `since`. */
  async cancel(member: Member, since: Revision): Promise<void> {
    try {
      const response = await member.call(TXN, this.#cancellation(), { ...SHARED_REQUEST, isWrite: true });
      this.#onCancellation(response, headerOf(response).revision);
    } catch (error) {
      if (!says(error, LEASE_GONE)) throw error;
      this.#slot.isGone = true;
    }
    if (this.appliedAt === undefined && this.isGone) await this.#readHistory(member, since);
  }

  /** Reads the slot without writing it. That decides the outcome if the slot has changed. */
  async read(member: Member): Promise<void> {
    const { ranges: [{ kvs: [kv] }] } = await readRanges(member, [{ key: this.#slot.key }], SHARED_REQUEST);
    if ((kv?.mod_revision ?? "0") !== this.compare.mod_revision) this.#onRead(kv);
  }

  /** Frees the slot. If the outcome is still unknown, the next request to write the slot cancels this one. */
  release(): void {
    this.#release?.();
    this.#release = undefined;
  }

  /** No copy can apply once the slot is gone. Whether one did before shows in the slot's last version. */
  async #readHistory(member: Member, since: Revision): Promise<void> {
    const slot = this.#slot;
    const witness = [slot, ...slot.siblings].find(({ revision }) => revision !== "0");
    if (!witness) return;
    const { header } = await readRanges(member, [{ key: slot.key, count_only: true }], SHARED_REQUEST);
    const span = { since, goneAt: header.revision };
    const last = await lastVersionOf(slot.key, witness, span, readerOf(member, SHARED_REQUEST));
    if (last) this.#onRead(last);
    else this.onNeverRun();
  }

  /** Cancels the request if it has not applied, and otherwise reads the slot. */
  #cancellation(): TxnRequest {
    const { key, lease } = this.#slot;
    return {
      compare: [this.compare],
      success: [{ request_put: { key, value: "cancelled", lease } }],
      failure: [{ request_range: { key } }],
    };
  }

  /** The outcome stays unknown if the slot is gone. */
  #onCancellation(response: TxnResponse, revision: Revision): boolean {
    if (response.succeeded) this.#decide(null, revision);
    else this.#onRead(repliesOf(response, "response_range", 1)[0].kvs[0]);
    return response.succeeded;
  }

  #onRead(kv: KeyValue | undefined): void {
    if (kv) this.#decide(kv.value.toString() === this.#number ? kv.mod_revision : null, kv.mod_revision);
    else this.#slot.isGone = true;
  }

  #decide(appliedAt: Revision | null, slotRevision: Revision): void {
    // Once it is released, the slot speaks of other requests.
    if (!this.#release) return;
    this.appliedAt = appliedAt;
    this.#slot.revision = slotRevision;
    this.release();
  }
}
