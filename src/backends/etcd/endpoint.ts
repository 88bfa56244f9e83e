import type { Attempt } from "../../../ordering/attempt.ts";
import { headerOf, PERMISSION_DENIED, says } from "../../../ordering/etcd.ts";
import type { Consistency } from "../../../ordering/policy.ts";
import type * as Contract from "../../backend.ts";
import { EndpointError } from "../../errors.ts";
import type { KeyRange } from "../../resource/selection.ts";
import { RequestLimits } from "./connection/coalescer.ts";
import { readRanges } from "./connection/kv.ts";
import type { Member } from "./connection/member.ts";
import { LEASE_GONE, translate } from "./errors.ts";
import type { Keys } from "./keys.ts";
import { PageReader } from "./read/page_reader.ts";
import { PointReads } from "./read/point_reads.ts";
import { WindowCache } from "./read/window_cache.ts";
import { Watches } from "./watch/watches.ts";
import { STATUS } from "./wire/methods.ts";
import { deleteEach, deleteRange } from "./write/delete_many.ts";
import { Leases } from "./write/leases.ts";
import { Preflight } from "./write/preflight.ts";
import { Writes } from "./write/writes.ts";

/** The backend contract on one etcd member. */
export class EtcdEndpoint implements Contract.BackendEndpoint {
  readonly name: string;
  readonly member: Member;
  readonly #keys: Keys;
  readonly #reads: Record<Consistency, PointReads>;
  readonly #preflight: Preflight;
  readonly #writes: Writes;
  readonly #leases: Leases;
  readonly #watches: Watches;
  readonly #windowCache = new WindowCache();

  constructor(member: Member, keys: Keys, coalesce: boolean) {
    const limits = new RequestLimits();
    this.name = member.name;
    this.member = member;
    this.#keys = keys;
    this.#reads = {
      linearizable: new PointReads(member, limits, { serializable: false, coalesce }),
      serializable: new PointReads(member, limits, { serializable: true, coalesce }),
    };
    this.#preflight = new Preflight(member);
    this.#writes = new Writes(member, this.#preflight, keys, limits, coalesce);
    this.#leases = new Leases(member);
    this.#watches = new Watches(member, keys);
  }

  async get({ key, withTtl }: Contract.GetRequest, attempt: Attempt): Promise<Contract.GetReply> {
    try {
      const { header, kv } = await this.#reads[attempt.consistency].read(this.#keys.prefixed(key), attempt);
      this.member.noteRead(header, attempt);
      const record = kv && this.#keys.record(kv, key);
      const ttl = withTtl && record?.expires ? await this.#leases.secondsLeft(kv!.lease, attempt) : undefined;
      return { revision: header.revision, record, ttl };
    } catch (error) {
      throw translate(error);
    }
  }

  range(request: Contract.RangeRequest, attempt: Attempt): Promise<Contract.RangeReply> {
    return new PageReader(this.member, this.#keys, this.#windowCache, request, attempt).read().catch(rethrow);
  }

  async write(write: Contract.Write, attempt: Attempt): Promise<Contract.WriteReply> {
    const key = this.#keys.prefixed(write.key);
    try {
      attempt.sent = false;
      const checking = this.#preflight.check(key, attempt, 1000);
      if (checking) await checking;
      const lease = write.type === "put" && typeof write.ttl === "number"
        ? await this.#leases.idFor(write.ttl)
        : undefined;
      return await this.#writes.write(write, key, lease, attempt);
    } catch (cause) {
      if (!says(cause, LEASE_GONE)) throw translate(cause);
      this.#leases.forgetAll();
      throw new EndpointError("a shared lease was revoked", { cause, notApplied: true });
    }
  }

  async deleteMany(target: KeyRange | readonly Contract.Delete[], attempt: Attempt): Promise<Contract.DeleteManyReply> {
    const member = this.member, keys = this.#keys;
    try {
      attempt.sent = false;
      await this.#preflight.check(keys.prefixed("start" in target ? target.start : target[0].key), attempt, 1000);
      attempt.sent = true;
      return await ("start" in target
        ? deleteRange(member, keys, target, attempt)
        : deleteEach(member, keys, target, attempt));
    } catch (error) {
      throw translate(error);
    }
  }

  watch(request: Contract.WatchRequest, attempt: Attempt): Promise<Contract.ChangeStream> {
    return this.#watches.open(request, attempt).catch(rethrow);
  }

  async status(attempt: Attempt): Promise<Contract.StatusReply> {
    try {
      const status = await this.member.call(STATUS, {}, { attempt });
      const { cluster_id, revision } = headerOf(status);
      attempt.identify(cluster_id);
      const problem = status.errors.join("; ") || (status.leader === "0" ? "etcdserver: no leader" : undefined);
      return { revision, version: status.version, leader: status.leader === status.header!.member_id, problem };
    } catch (error) {
      if (!says(error, PERMISSION_DENIED)) throw translate(error);
      // Some releases keep their status for root. Any read still tells the revision, and whether there is a leader.
      const request = { key: this.#keys.encode("resource|/"), count_only: true, serializable: true };
      const { header } = await readRanges(this.member, [request], { needsLeader: true, attempt }).catch(rethrow);
      attempt.identify(header.cluster_id);
      return { revision: header.revision };
    }
  }
}

function rethrow(error: unknown): never {
  throw translate(error);
}
