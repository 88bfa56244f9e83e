import { compareRevisions, isOlder, type Revision } from "../../../../ordering/revision.ts";
import type { Change, ChangeBatch, ChangeStream } from "../../../backend.ts";

/** etcd may leave a request for progress unanswered, so it is repeated. */
const ASK_AGAIN_MS = 50;

interface Source {
  readonly stream: ChangeStream;
  readonly batches: AsyncIterator<ChangeBatch>;
  next?: Promise<Arrival>;
  reached: Revision;
  /** Changes that wait for the other streams to reach their revision. */
  readonly held: Change[];
}

interface Arrival {
  readonly source: Source;
  readonly result: IteratorResult<ChangeBatch>;
}

/**
 * The watches of several ranges as one stream, in the order of their revisions. A change is passed on once every watch
 * has reached it, so the quiet ones are asked for their progress. It ends when any of them does.
 */
export class MergedStream implements ChangeStream {
  readonly openedAt: Revision | undefined;
  readonly #sources: Source[];

  constructor(streams: readonly ChangeStream[], private readonly after: Revision) {
    this.openedAt = streams[0].openedAt;
    this.#sources = streams.map((stream) => ({
      stream,
      batches: stream[Symbol.asyncIterator](),
      reached: after,
      held: [],
    }));
  }

  requestProgress(): void {
    for (const { stream } of this.#sources) stream.requestProgress?.();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<ChangeBatch> {
    const sources = this.#sources;
    for (let revision = this.after;;) {
      const { source, result } = await this.#next();
      if (result.done) return;
      source.next = undefined;
      for (const change of result.value.changes) if (isOlder(source.reached, change.revision)) source.held.push(change);
      if (isOlder(source.reached, result.value.revision)) source.reached = result.value.revision;

      const [slowest] = sources.map(({ reached }) => reached).sort(compareRevisions);
      if (slowest === revision) continue;
      revision = slowest;
      const changes = sources.flatMap(({ held }) =>
        held.splice(0, held.findLastIndex((change) => !isOlder(slowest, change.revision)) + 1)
      );
      yield { revision, changes: changes.sort((a, b) => compareRevisions(a.revision, b.revision)) };
    }
  }

  /** Reads only the streams that hold nothing back, which bounds what is held. */
  async #next(): Promise<Arrival> {
    const idle = this.#sources.filter(({ held }) => held.length === 0);
    const ask = () => idle.forEach(({ stream }) => stream.requestProgress?.());
    const timer = idle.length < this.#sources.length ? (ask(), setInterval(ask, ASK_AGAIN_MS)) : undefined;
    try {
      return await Promise.race(
        idle.map((source) => source.next ??= source.batches.next().then((result) => ({ source, result }))),
      );
    } finally {
      clearInterval(timer);
    }
  }
}
