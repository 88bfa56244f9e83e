import type { Attempt } from "../../../../ordering/attempt.ts";
import { checkHistory, type Header, headerOf, PERMISSION_DENIED, says } from "../../../../ordering/etcd.ts";
import type { Revision } from "../../../../ordering/revision.ts";
import { type Channel, SHARED_REQUEST } from "../connection/channel.ts";
import type { Member } from "../connection/member.ts";
import { RANGE } from "../wire/methods.ts";

/** A channel that was sound and is now this slow has probably been dropped. */
const RECHECK_TIMEOUT_MS = 1500;

/**
 * The read that goes before the first write on each channel. It shows that the member is alive and has the history
 * that the floor comes from, while the write can still go elsewhere.
 */
export class Preflight {
  readonly #member: Member;
  readonly #pending = new WeakMap<Channel, Promise<void>>();
  /** Of the latest check. It is absent if the role may not read the key. */
  #header: Header | undefined;

  constructor(member: Member) {
    this.#member = member;
  }

  /** The revision that the cluster had at the latest check. */
  get revision(): Revision {
    return this.#header?.revision ?? "0";
  }

  /**
   * Gives a promise only if there is something to wait for. A channel that has been silent for `maxSilenceMs` is
   * checked again, since a NAT may have dropped it.
   */
  check(key: string, attempt: Attempt, maxSilenceMs?: number): Promise<void> | undefined {
    const { channel } = this.#member;
    if (
      !channel?.takesWrites || (maxSilenceMs !== undefined && performance.now() - channel.answeredAt > maxSilenceMs)
    ) {
      return this.#checkOnce(key, attempt);
    }
    this.#identify(attempt);
  }

  async #checkOnce(key: string, attempt: Attempt): Promise<void> {
    const channel = await this.#member.connect();
    const pending = this.#pending.get(channel) ??
      this.#read(channel, key, attempt).finally(() => this.#pending.delete(channel));
    this.#pending.set(channel, pending);
    await pending;
    this.#identify(attempt);
  }

  async #read(channel: Channel, key: string, attempt: Attempt): Promise<void> {
    const options = channel.takesWrites ? { ...SHARED_REQUEST, timeoutMs: RECHECK_TIMEOUT_MS } : SHARED_REQUEST;
    try {
      const header = headerOf(await this.#member.call(RANGE, { key, count_only: true }, options, channel));
      this.#member.noteRead(header, attempt);
      checkHistory(header, attempt);
      this.#header = header;
    } catch (error) {
      // A role may be allowed to write what it cannot read, and other writers are waiting on this check.
      if (!says(error, PERMISSION_DENIED)) throw error;
      this.#header = undefined;
    }
    channel.takesWrites = true;
  }

  #identify(attempt: Attempt): void {
    if (this.#header) this.#member.identify(this.#header.cluster_id, attempt);
  }
}
