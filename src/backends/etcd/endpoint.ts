import type { Attempt } from "../../../ordering/attempt.ts";
import { headerOf, PERMISSION_DENIED, says } from "../../../ordering/etcd.ts";
import type { Consistency } from "../../../ordering/policy.ts";
import type * as Contract from "../../backend.ts";
import type { KeyRange } from "../../resource/selection.ts";
import { readRanges } from "./connection/kv.ts";
import type { Member } from "./connection/member.ts";
import { translate } from "./errors.ts";
import type { Keys } from "./keys.ts";
import { PageReader } from "./read/page_reader.ts";
import { PointReads } from "./read/point_reads.ts";
import { WindowCache } from "./read/window_cache.ts";
import { Watches } from "./watch/watches.ts";
import { STATUS } from "./wire/methods.ts";
import { Commit } from "./write/commit.ts";
import { DeleteMany } from "./write/delete_many.ts";
import { DeleteSelected } from "./write/delete_selected.ts";
import { KeyWrite } from "./write/key_write.ts";
import { type WriteContext, Writes } from "./write/writes.ts";

/** The backend contract on one etcd member. */
export class EtcdEndpoint implements Contract.BackendEndpoint {
  readonly name: string;
  readonly member: Member;
  readonly writes: Writes;
  readonly #keys: Keys;
  readonly #reads: Record<Consistency, PointReads>;
  readonly #watches: Watches;
  readonly #windowCache = new WindowCache();

  constructor(member: Member, keys: Keys, context: WriteContext) {
    const { coalesce } = context;
    this.name = member.name;
    this.member = member;
    this.#keys = keys;
    this.#reads = {
      linearizable: new PointReads(member, { serializable: false, coalesce }),
      serializable: new PointReads(member, { serializable: true, coalesce }),
    };
    this.writes = new Writes(member, context);
    this.#watches = new Watches(member, keys);
  }

  get({ key, withTtl }: Contract.GetRequest, attempt: Attempt): Promise<Contract.GetReply> {
    return this.#reads[attempt.consistency].read(this.#keys.prefixed(key), attempt).then(({ header, kv }) => {
      this.member.noteRead(header, attempt);
      const { revision } = header, record = kv && this.#keys.record(kv, key);
      if (!withTtl || !record?.expires) return { revision, record };
      return this.writes.leases.secondsLeft(kv!.lease, attempt).then((ttl) => ({ revision, record, ttl }), rethrow);
    }, rethrow);
  }

  range(request: Contract.RangeRequest, attempt: Attempt): Promise<Contract.RangeReply> {
    const pointReads = this.#reads[attempt.consistency];
    return new PageReader(this.member, this.#keys, this.#windowCache, pointReads, request, attempt).read().catch(
      rethrow,
    );
  }

  write(write: Contract.Write, attempt: Attempt, fences?: readonly string[]): Promise<Contract.WriteReply> {
    return this.writes.submit(new KeyWrite(write, this.#keys, this.writes.leases, attempt), fences);
  }

  deleteMany(
    target: KeyRange | readonly Contract.Delete[],
    attempt: Attempt,
    fences?: readonly string[],
  ): Promise<Contract.DeleteManyReply> {
    return this.writes.submit(new DeleteMany(target, this.#keys, this.member, attempt), fences);
  }

  async deleteSelected(
    request: Contract.DeleteSelectedRequest,
    attempt: Attempt,
    fences?: readonly string[],
  ): Promise<Contract.DeleteSelectedReply> {
    return await this.writes.submit(new DeleteSelected(request, this.#keys, this.member, attempt), fences);
  }

  commit(
    transaction: Contract.TransactionRequest,
    attempt: Attempt,
    fences?: readonly string[],
  ): Promise<Contract.CommitReply> {
    return this.writes.submit(new Commit(transaction, this.#keys, this.writes.leases, attempt), fences);
  }

  fenced(keys: readonly string[]): Contract.FencedWriter {
    const fences = keys.map((key) => this.#keys.prefixed(key));
    return {
      isAtomic: true,
      write: (write, attempt) => this.write(write, attempt, fences),
      deleteMany: (target, attempt) => this.deleteMany(target, attempt, fences),
      deleteSelected: (request, attempt) => this.deleteSelected(request, attempt, fences),
      commit: (transaction, attempt) => this.commit(transaction, attempt, fences),
    };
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
