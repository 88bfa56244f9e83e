import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { PERMISSION_DENIED, says } from "../../../../ordering/etcd.ts";
import { isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import type { WatchRequest } from "../../../backend.ts";
import { EndpointError } from "../../../errors.ts";
import type { ChangeQueue } from "../../change_queue.ts";
import { type Channel, SHARED_REQUEST } from "../connection/channel.ts";
import { readRanges } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import type { Bounds, Keys } from "../keys.ts";
import { STATUS } from "../wire/methods.ts";
import { reportsProgressSoundly } from "./progress.ts";
import { type ServerTraits, TICK_MS, WatchStream } from "./watch_stream.ts";

/** How many watches with a backlog get a stream of their own. Any more share one, like the rest. */
const MOST_DEDICATED_STREAMS = 16;
/** A member that has been silent for this long is probed. */
const PROBE_AFTER_MS = 750;
/** A probe's time limit, on a fast link. A slow one gets a multiple of its round trip. */
const PROBE_TIMEOUT_MS = 1000, PROBE_ROUND_TRIPS = 4;
const PROXY_CHECK_TICKS = 3;

/** The watches on one channel. */
export class WatchGroup {
  readonly #member: Member;
  readonly #channel: Channel;
  readonly #keys: Keys;
  readonly #streams = new Set<WatchStream>();
  #traits: Promise<ServerTraits> | undefined;
  #ticker: ReturnType<typeof setInterval> | undefined;
  /** A key that the role may read. */
  #probeKey!: Buffer;
  #isProxy = false;
  #knownRevision: Revision = "0";
  #ticks = 0;
  #roundTripMs = 0;
  #received = 0;
  /** Counted in ticks, not by the clock, so that a stall of this process is not blamed on the server. */
  #silentMs = 0;

  constructor(member: Member, channel: Channel, keys: Keys) {
    this.#member = member;
    this.#channel = channel;
    this.#keys = keys;
    // An open stream would hold up a member that is shutting down, and keep its watches on one that is unwell.
    channel.connection.onRetire = (reason) => this.#endAll(reason);
  }

  /** Resolves once etcd has taken the watch. */
  async add(request: WatchRequest, bounds: Bounds, head: Revision): Promise<ChangeQueue> {
    const hasBacklog = isOlder(request.after, head);
    this.#probeKey = bounds.key;
    const traits = await (this.#traits ??= this.#learnTraits().catch((error) => {
      this.#traits = undefined;
      throw error;
    }));
    const add = (where: Bounds) =>
      this.#streamFor(traits, hasBacklog).add(request, traits.isProxy ? unique(where) : where, head);
    // Every revision changes some key, so a watch of all keys needs no progress reports. A role may not allow it.
    const wide = request.keepUp && !traits.reportsProgress && await add(this.#keys.everything()).catch(() => undefined);
    return wide || await add(bounds);
  }

  async #learnTraits(): Promise<ServerTraits> {
    const began = performance.now();
    const [isSound, isProxy] = await Promise.all([
      this.#member.call(STATUS, {}, SHARED_REQUEST, this.#channel).then(
        ({ version }) => reportsProgressSoundly(version),
        // The releases that keep their status for root all came after the fixes: 3.4.42, 3.5.28 and 3.6.0 are the first.
        (error) => says(error, PERMISSION_DENIED),
      ),
      this.#newStream({ isProxy: false, reportsProgress: false, needsFragments: false }, true).ignoresIds(
        this.#probeKey,
      ),
    ]);
    this.#isProxy = isProxy;
    this.#roundTripMs = performance.now() - began;
    return { isProxy, reportsProgress: isSound && !isProxy, needsFragments: false };
  }

  /**
   * A watch with a backlog gets a stream of its own where it can. Its reader then sets the pace, and meanwhile it does
   * not keep the others from their progress reports.
   */
  #streamFor(traits: ServerTraits, hasBacklog: boolean): WatchStream {
    const most = Math.min(MOST_DEDICATED_STREAMS, this.#channel.connection.maxStreams / 4);
    if (hasBacklog && this.#streams.size < most) return this.#newStream(traits, true);
    // A stream whose token has expired serves its watches, but takes no new ones.
    const shared = [...this.#streams].find(({ isDedicated, token }) => !isDedicated && token === this.#member.token);
    return shared ?? this.#newStream(traits, false);
  }

  #newStream(traits: ServerTraits, isDedicated: boolean): WatchStream {
    if (!this.#channel.isUsable) throw new EndpointError("the connection closed", { transient: true });
    const stream = new WatchStream(this.#channel, this.#member.token, this.#keys, traits, isDedicated, () => {
      this.#streams.delete(stream);
      if (this.#streams.size === 0) clearInterval(this.#ticker);
    });
    if (this.#streams.add(stream).size === 1) {
      this.#silentMs = 0;
      this.#ticker = setInterval(() => this.#tick(), TICK_MS);
    }
    return stream;
  }

  #endAll(error: Error): void {
    for (const stream of this.#streams) stream.end(error);
  }

  /** Probes a member that has been silent, since a frozen or unreachable one looks just like a quiet one. */
  #tick(): void {
    for (const stream of this.#streams) stream.tick();
    const { received } = this.#channel.connection;
    const isSilent = received === this.#received && !this.#channel.isUploading;
    this.#silentMs = isSilent ? this.#silentMs + TICK_MS : TICK_MS;
    this.#received = received;
    if (this.#silentMs === PROBE_AFTER_MS) this.#probe();
    if (this.#isProxy && ++this.#ticks % PROXY_CHECK_TICKS === 0) this.#checkBehindProxy();
    // Until the first answer, the time limit is the caller's.
    const limitMs = this.#roundTripMs && Math.max(PROBE_TIMEOUT_MS, this.#roundTripMs * PROBE_ROUND_TRIPS);
    if (limitMs && this.#silentMs >= PROBE_AFTER_MS + limitMs) {
      this.#channel.retire(new EndpointError("stopped answering", { transient: true }));
    }
  }

  /** Any answer is a sign of life. The channel retires by itself if the answer is that there is no leader. */
  async #probe(): Promise<Revision | undefined> {
    const request = { key: this.#probeKey, count_only: true, serializable: true };
    return (await readRanges(this.#member, [request], SHARED_REQUEST).catch(() => undefined))?.header.revision;
  }

  /** A proxy keeps its streams open whatever becomes of its own watches, so this looks for what silences those. */
  async #checkBehindProxy(): Promise<void> {
    // From the check before, since a healthy member may be a moment behind another.
    const earlier = this.#knownRevision;
    this.#knownRevision = [...this.#streams].map(({ revision }) => revision).reduce(newest, earlier);
    const revision = await this.#probe();
    if (revision === undefined) return;
    // The cluster was restored, or a member is cut off.
    const isBehind = isOlder(revision, earlier);
    this.#knownRevision = isBehind ? revision : newest(this.#knownRevision, revision);
    if (isBehind) this.#endAll(new EndpointError("leads to a member that is behind"));
    // After a member's restart, the proxy cannot resume a watch whose token is no longer valid.
    for (const stream of this.#streams) if (stream.token !== this.#member.token) stream.end();
  }
}

/**
 * The same UTF-8 keys, under an end that no other watch has. etcd's proxy merges watches of one range, and can move one
 * that is in its backlog onto another that is past it, which skips events.
 */
function unique({ key, range_end = Buffer.concat([key, Buffer.of(1)]) }: Bounds): Bounds {
  const last = range_end[range_end.length - 1];
  const justBefore = last === 0 ? Buffer.alloc(0) : Buffer.concat([range_end.subarray(0, -1), Buffer.of(last - 1)]);
  return { key, range_end: Buffer.concat([justBefore, Buffer.of(0xff), randomBytes(8)]) };
}
