import { PERMISSION_DENIED, says } from "../../../../ordering/etcd.ts";
import { insist } from "../../../insist.ts";
import { type Channel, SHARED_REQUEST } from "../connection/channel.ts";
import type { Member } from "../connection/member.ts";
import { isUnimplemented, malformed, NO_SPACE } from "../errors.ts";
import type { Keys } from "../keys.ts";
import { LEASE_GRANT, LEASE_REVOKE, TXN } from "../wire/methods.ts";
import type { Operation } from "../wire/requests.ts";
import { RequestReceipt, type Slot } from "./receipt.ts";

const PREFIX = "ratchet|receipt|";
/** Further requests wait for a slot. */
const MOST_SLOTS = 32;
/** A lease outlasts the deadline of every call that uses it by this much, so that a receipt is there when it is needed. */
const MARGIN_MS = 5000;
const SHORTEST_LEASE_MS = 30_000;
/** How long the answer to whether the role allows receipts is believed. */
const RECHECK_DENIAL_MS = 60_000;
const RECHECK_PERMISSION_MS = 1000;
const REVOKE_TIMEOUT_MS = 250;

/** A lease, and the slots on it. */
interface Lease {
  readonly id: string;
  /** On the clock of `performance.now()`, and never later than etcd's own. */
  readonly expiresAt: number;
  readonly slots: Slot[];
  readonly free: Slot[];
}

/**
 * The slots of one client, shared by all its endpoints. A write that finds their lease half spent starts a new one, so
 * the slots of a client that has gone, or only stopped writing, expire by themselves. A lease is never kept alive, since
 * etcd's gRPC proxy would do that only over a stream that stays open.
 */
export class Receipts {
  readonly #keys: Keys;
  readonly #enabled: boolean;
  /** Each channel renews for itself, so that one that is stuck holds up no other. */
  readonly #renewals = new WeakMap<Channel, Promise<void>>();
  #waiting: (() => void)[] = [];
  #lease: Lease | undefined;
  /** The leases that may not have expired yet. */
  #granted: Lease[] = [];
  #lastMember: Member | undefined;
  /** It stays 0 unless the role has denied receipts. */
  #deniedUntil = 0;
  #permission: { readonly isDenied: Promise<boolean>; readonly askedAt: number } | undefined;

  constructor(keys: Keys, enabled: boolean) {
    this.#keys = keys;
    this.#enabled = enabled;
  }

  get areOn(): boolean {
    return this.#enabled && (this.#deniedUntil === 0 || performance.now() >= this.#deniedUntil);
  }

  /** A receipt that lasts past `deadline`, if one is to be had without waiting. */
  take(member: Member, deadline: number): RequestReceipt | undefined {
    const lease = this.#lease;
    if (!lease || !lastsPast(lease, deadline) || (lease.free.length === 0 && lease.slots.length === MOST_SLOTS)) {
      return undefined;
    }
    const slot = lease.free.pop() ?? this.#newSlot(lease);
    this.#lastMember = member;
    return new RequestReceipt(slot, () => this.#release(lease, slot));
  }

  /**
   * Waits for a receipt. It gives none if the role does not allow one, or if the server has no leases, or is full, when
   * deleting must still work.
   */
  async acquire(member: Member, deadline: number): Promise<RequestReceipt | undefined> {
    while (this.areOn) {
      const receipt = this.take(member, deadline);
      if (receipt) return receipt;
      if (this.#lease && lastsPast(this.#lease, deadline)) {
        await new Promise<void>((resolve) => this.#waiting.push(resolve));
        continue;
      }
      try {
        await this.#renewOnce(member, deadline);
      } catch (error) {
        if (says(error, NO_SPACE) || isUnimplemented(error)) return undefined;
        throw error;
      }
    }
  }

  /** Tells whether the role denies receipts although it allows a write to `key`, and if so turns them off for a while. */
  async areDenied(member: Member, key: string): Promise<boolean> {
    const isKeyDenied = await askFor([{ request_put: { key, value: "" } }], member).then(() => false, isDenial);
    if (isKeyDenied) return false;
    if (!this.#permission || performance.now() - this.#permission.askedAt > RECHECK_PERMISSION_MS) {
      this.#permission = { isDenied: this.#askPermission(member), askedAt: performance.now() };
    }
    return await this.#permission.isDenied;
  }

  /** For when a write is denied without a receipt too. The whole role may be gone for a moment, so it is asked again. */
  doubtDenial(): void {
    if (this.areOn) return;
    this.#deniedUntil = performance.now();
    this.#permission = undefined;
  }

  /** For when the lease turns out to be gone: it was revoked, or the cluster was restored. */
  forgetLease(): void {
    this.#setLease(undefined);
  }

  /** Deletes the slots now, if that can be done quickly. It also cancels every request that is still on its way. */
  async close(): Promise<void> {
    const member = this.#lastMember, leases = this.#granted.splice(0).filter(isAlive);
    this.#lease = undefined;
    if (!member?.channel) return;
    const options = { needsLeader: true, timeoutMs: REVOKE_TIMEOUT_MS };
    await Promise.allSettled(leases.map(({ id }) => member.call(LEASE_REVOKE, { ID: id }, options)));
  }

  #newSlot(lease: Lease): Slot {
    const leaseName = BigInt.asUintN(64, BigInt(lease.id)).toString(16);
    const key = this.#keys.prefixed(`${PREFIX}${leaseName}|${lease.slots.length}`);
    const slot = { key, lease: lease.id, siblings: lease.slots, revision: "0", uses: 0, isGone: false };
    lease.slots.push(slot);
    return slot;
  }

  #release(lease: Lease, slot: Slot): void {
    if (lease !== this.#lease) return;
    if (slot.isGone) return this.forgetLease();
    lease.free.push(slot);
    this.#waiting.shift()?.();
  }

  #setLease(lease: Lease | undefined): void {
    this.#lease = lease;
    for (const wake of this.#waiting.splice(0)) wake();
  }

  async #renewOnce(member: Member, deadline: number): Promise<void> {
    const channel = member.channel ?? await member.connect();
    const renewal = this.#renewals.get(channel) ??
      this.#renew(member, deadline).finally(() => this.#renewals.delete(channel));
    this.#renewals.set(channel, renewal);
    await renewal;
  }

  /** A request that is denied for its receipt cannot be settled by it, so the role is asked before one is sent. */
  async #renew(member: Member, deadline: number): Promise<void> {
    const wasDenied = this.#deniedUntil > 0;
    if (wasDenied && await this.#askPermission(member)) return;
    const now = performance.now();
    const ms = Math.max(SHORTEST_LEASE_MS, 2 * (deadline - now + MARGIN_MS));
    const [{ ID: id }, isDenied] = await Promise.all([
      member.call(LEASE_GRANT, { TTL: Math.ceil(ms / 1000) }, SHARED_REQUEST),
      !wasDenied && member.hasIdentity && this.#askPermission(member),
    ]);
    if (isDenied) return;
    if (id === "0") throw malformed("a lease has no id");
    const lease = { id, expiresAt: now + ms, slots: [], free: [] };
    this.#granted = [...this.#granted.filter(isAlive), lease];
    this.#setLease(lease);
  }

  async #askPermission(member: Member): Promise<boolean> {
    const key = this.#keys.prefixed(`${PREFIX}0|0`);
    const operations = [{ request_range: { key } }, { request_put: { key, value: "" } }];
    const isDenied = await insist(() => askFor(operations, member), isDenial).then(() => false, isDenial);
    if (!isDenied) return false;
    this.#deniedUntil = performance.now() + RECHECK_DENIAL_MS;
    this.forgetLease();
    return true;
  }
}

/** etcd checks the permissions of a branch that does not run, so this changes nothing. */
function askFor(operations: Operation[], member: Member): Promise<unknown> {
  return member.call(TXN, { success: [], failure: operations }, SHARED_REQUEST);
}

function isDenial(error: unknown): boolean {
  return says(error, PERMISSION_DENIED);
}

function lastsPast({ expiresAt }: Lease, deadline: number): boolean {
  return expiresAt > deadline + MARGIN_MS;
}

function isAlive({ expiresAt }: Lease): boolean {
  return expiresAt > performance.now();
}
