/**
 * Watches on etcd. Those on one channel form a `WatchGroup`, which spreads them over gRPC streams and notices when the
 * member goes silent. A `Watcher` turns one watch's responses into batches of changes.
 *
 * @module
 */
import type { Attempt } from "../../../../ordering/attempt.ts";
import { checkHistory, FUTURE_REVISION, PERMISSION_DENIED, says } from "../../../../ordering/etcd.ts";
import type { Revision } from "../../../../ordering/revision.ts";
import type { ChangeStream, WatchRequest } from "../../../backend.ts";
import { DeniedError, EndpointError } from "../../../errors.ts";
import type { ChangeQueue } from "../../change_queue.ts";
import type { Channel } from "../connection/channel.ts";
import { readRanges } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import { type Bounds, isWritten, type Keys } from "../keys.ts";
import type { RangeRequest } from "../wire/requests.ts";
import { MergedStream } from "./merged_stream.ts";
import { WatchGroup } from "./watch_group.ts";

/** Opens watches on one member. They end with their channel. */
export class Watches {
  readonly #member: Member;
  readonly #keys: Keys;
  readonly #groups = new WeakMap<Channel, WatchGroup>();

  constructor(member: Member, keys: Keys) {
    this.#member = member;
    this.#keys = keys;
  }

  /** One watch spans all the parts of a selection, unless the role may not read what lies between them. */
  async open(request: WatchRequest, attempt: Attempt): Promise<ChangeStream> {
    const { parts } = request.selection;
    try {
      return await this.#open(request, attempt);
    } catch (error) {
      if (!parts || !says(error, PERMISSION_DENIED)) throw error;
    }
    const queues: ChangeQueue[] = [];
    try {
      for (const selection of parts) queues.push(await this.#open({ ...request, selection }, attempt));
      if (queues.every(({ requestProgress }) => requestProgress)) return new MergedStream(queues, request.after);
      throw new DeniedError(
        "The role may read the scopes and the resources beneath this scope, but not the keys between them, and this " +
          "server cannot keep two watches in step. Watch each with isScopeQuery, or use etcd 3.4.31, 3.5.13 or later " +
          "with no gRPC proxy",
      );
    } catch (error) {
      for (const queue of queues) queue.end();
      throw error;
    }
  }

  async #open(request: WatchRequest, attempt: Attempt): Promise<ChangeQueue> {
    const bounds = this.#keys.bounds(request.selection);
    // Taken before the check, which says nothing of a later channel: behind a balancer, that may be another server.
    const channel = this.#member.channel ?? await this.#member.connect();
    const head = await this.#checkStart(bounds, request.after, attempt);
    const group = this.#groups.get(channel) ?? new WatchGroup(this.#member, channel, this.#keys);
    this.#groups.set(channel, group);
    try {
      const queue = await group.add(request, bounds, head);
      queue.openedAt = head;
      return queue;
    } catch (error) {
      if (!(error instanceof EndpointError) || !error.message.includes(PERMISSION_DENIED)) throw error;
      // Some releases say the same of a token that has just expired. A read of the range tells which it is.
      await this.#read({ ...bounds, count_only: true }, attempt);
      throw error;
    }
  }

  /**
   * Reads at the revision before the start, and gives the member's own. That renews the token, identifies the cluster,
   * and refuses a start at the very revision of a compaction, whose deletions older releases would leave out.
   */
  async #checkStart({ key }: Bounds, after: Revision, attempt: Attempt): Promise<Revision> {
    try {
      return await this.#read({ key, count_only: true, revision: isWritten(after) ? after : undefined }, attempt);
    } catch (error) {
      if (!says(error, FUTURE_REVISION)) throw error;
      // A lagging member will catch up, but a cluster that was restored would leave the watch silent.
      const { header } = await readRanges(this.#member, [{ key, count_only: true }], { needsLeader: true, attempt });
      this.#member.noteRead(header, attempt);
      checkHistory(header, attempt);
      return header.revision;
    }
  }

  async #read(request: RangeRequest, attempt: Attempt): Promise<Revision> {
    const options = { needsLeader: true, attempt };
    const { header } = await readRanges(this.#member, [{ ...request, serializable: true }], options);
    this.#member.identify(header.cluster_id, attempt);
    return header.revision;
  }
}
