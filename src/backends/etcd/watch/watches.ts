/**
 * Watches on etcd, which share a gRPC stream and its progress reports.
 *
 * @module
 */
import type { IStatusResponse } from "etcd3";
import type { Attempt } from "../../../../ordering/attempt.ts";
import { checkHistory, FUTURE_REVISION, PERMISSION_DENIED, says } from "../../../../ordering/etcd.ts";
import { type Member, sharedRequest } from "../../../../ordering/etcd3/member.ts";
import { closedError } from "../../../../ordering/waits.ts";
import type { ChangeStream, WatchRequest } from "../../../backend.ts";
import { EndpointError } from "../../../errors.ts";
import { readRanges } from "../connection/kv.ts";
import { type Bounds, isWritten, type Keys } from "../keys.ts";
import type { RangeRequest } from "../wire/requests.ts";
import { reportsProgressSoundly } from "./progress.ts";
import { WatchStream } from "./watch_stream.ts";

/** Opens watches on one member, on as few streams as their tokens allow. */
export class Watches {
  readonly #member: Member;
  readonly #keys: Keys;
  #streams: WatchStream[] = [];
  #askingVersion: Promise<boolean> | undefined;

  constructor(member: Member, keys: Keys) {
    this.#member = member;
    this.#keys = keys;
  }

  async open(request: WatchRequest, attempt: Attempt): Promise<ChangeStream> {
    const bounds = this.#keys.bounds(request.selection);
    await this.#checkStart(bounds, request.after, attempt);
    // Asked again for each new stream, since the member may have been replaced by another release.
    const canRequestProgress = this.#usableStream()?.canRequestProgress ??
      await (this.#askingVersion ??= this.#askVersion());
    const add = (where: Bounds) => (this.#usableStream() ?? this.#newStream(canRequestProgress)).add(request, where);

    // Every revision changes some key, so a watch of all keys needs no progress reports. A role may not allow it.
    const wide = request.keepUp && !canRequestProgress && await add(this.#keys.everything()).catch(() => undefined);
    try {
      return wide || await add(bounds);
    } catch (error) {
      if (!(error instanceof EndpointError) || !error.message.includes(PERMISSION_DENIED)) throw error;
      // Some releases say the same of a token that has just expired. A read of the range tells which it is.
      await this.#read({ ...bounds, count_only: true }, attempt);
      throw error;
    }
  }

  close(): void {
    for (const stream of this.#streams) stream.end(closedError());
  }

  /**
   * Reads at the revision before the start. It renews the token, identifies the cluster, and refuses a start at the
   * very revision of a compaction, whose deletions older releases would silently leave out.
   */
  async #checkStart({ key }: Bounds, after: string, attempt: Attempt): Promise<void> {
    try {
      await this.#read({ key, count_only: true, revision: isWritten(after) ? after : undefined }, attempt);
    } catch (error) {
      if (!says(error, FUTURE_REVISION)) throw error;
      // A lagging member will catch up, but a cluster that was restored would leave the watch silent.
      const { header } = await readRanges(this.#member, [{ key, count_only: true }], { needsLeader: true, attempt });
      checkHistory(header, attempt);
    }
  }

  async #read(request: RangeRequest, attempt: Attempt): Promise<void> {
    const options = { needsLeader: true, attempt };
    const { header } = await readRanges(this.#member, [{ ...request, serializable: true }], options);
    attempt.identify(header.cluster_id);
  }

  #askVersion(): Promise<boolean> {
    const options = sharedRequest();
    return this.#member.call<object, IStatusResponse>("Maintenance.status", {}, options)
      .then(({ version }) => reportsProgressSoundly(version), () => false)
      .finally(() => this.#askingVersion = undefined);
  }

  /**
   * An open stream that has the current token. One whose token has expired serves its watches, but takes no new ones.
   */
  #usableStream(): WatchStream | undefined {
    this.#streams = this.#streams.filter((stream) => !stream.ended);
    return this.#streams.find((stream) => stream.token === this.#member.token);
  }

  #newStream(canRequestProgress: boolean): WatchStream {
    const stream = new WatchStream(this.#member, this.#keys, canRequestProgress);
    this.#streams.push(stream);
    return stream;
  }
}
