import type { Attempt } from "../../../../ordering/attempt.ts";
import { type Channel, SHARED_REQUEST } from "../connection/channel.ts";
import type { Member } from "../connection/member.ts";
import { malformed } from "../errors.ts";
import { LEASE_GRANT, LEASE_TIME_TO_LIVE } from "../wire/methods.ts";

/** For a user other than root, etcd checks each put against the permissions of every key on its lease. */
const MOST_KEYS_PER_LEASE = 64;
const SLACK_SHARE = 0.05;
const MOST_SLACK_SECONDS = 64;
const MOST_REMEMBERED = 4096;

interface Lease {
  readonly id: Promise<string>;
  /** The wall clock less the monotonic one. They part when the machine sleeps, and etcd's leases run on. */
  readonly skew: number;
  /** The channel that the grant is still under way on. A later channel does not wait for it, since it may be stuck. */
  pendingOn: Channel | undefined;
  uses: number;
}

/**
 * Shares a lease between entries that expire at about the same time. An expiry is rounded up, never down: by at most a
 * twentieth of the TTL or 64 seconds, but a second in any case.
 */
export class Leases {
  readonly #member: Member;
  readonly #byExpiry = new Map<number, Lease>();

  constructor(member: Member) {
    this.#member = member;
  }

  idFor(ttl: number): Promise<string> {
    const now = performance.now() / 1000;
    const skew = Date.now() / 1000 - now;
    // Powers of two, so that different TTLs round to the same moments.
    const slack = 2 ** Math.floor(Math.log2(Math.min(Math.max(ttl * SLACK_SHARE, 1), MOST_SLACK_SECONDS)));
    const expiry = Math.ceil((now + ttl) / slack) * slack;

    let lease = this.#byExpiry.get(expiry);
    if (!lease || !this.#canShare(lease, skew)) lease = this.#add(expiry, Math.ceil(expiry - now), skew);
    lease.uses++;
    return lease.id;
  }

  /** For when a lease turns out to be gone: it was revoked, or the cluster was restored. */
  forgetAll(): void {
    this.#byExpiry.clear();
  }

  async secondsLeft(ID: string, attempt: Attempt): Promise<number> {
    const { TTL } = await this.#member.call(LEASE_TIME_TO_LIVE, { ID }, { needsLeader: true, attempt });
    return Math.max(0, Number(TTL));
  }

  #canShare({ uses, skew, pendingOn }: Lease, skewNow: number): boolean {
    const mayBeStuck = pendingOn !== undefined && pendingOn !== this.#member.channel;
    return uses < MOST_KEYS_PER_LEASE && Math.abs(skew - skewNow) <= 0.1 && !mayBeStuck;
  }

  #add(expiry: number, seconds: number, skew: number): Lease {
    const lease: Lease = { id: this.#grant(seconds), skew, pendingOn: this.#member.channel, uses: 0 };
    lease.id.then(() => lease.pendingOn = undefined, () => this.#byExpiry.delete(expiry));
    this.#byExpiry.set(expiry, lease);
    if (this.#byExpiry.size > MOST_REMEMBERED) this.#byExpiry.delete(this.#byExpiry.keys().next().value!);
    return lease;
  }

  async #grant(TTL: number): Promise<string> {
    const { ID } = await this.#member.call(LEASE_GRANT, { TTL }, SHARED_REQUEST);
    if (ID === "0") throw malformed("a lease has no id");
    return ID;
  }
}
