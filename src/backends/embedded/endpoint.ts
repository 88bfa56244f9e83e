import { setImmediate } from "node:timers/promises";
import type { Attempt } from "../../../ordering/attempt.ts";
import { parseRevision, type Revision } from "../../../ordering/revision.ts";
import { closedError } from "../../../ordering/waits.ts";
import type * as Contract from "../../backend.ts";
import type { KeyRange } from "../../resource/selection.ts";
import { GroupCommit, LARGEST_GROUP } from "./group_commit.ts";
import { checkHistoryOptions, checkNotCompacted, compact, type HistoryOptions, trimHistory } from "./history.ts";
import type { Head, Log } from "./log.ts";
import { Mutations } from "./mutations.ts";
import { readPage } from "./page.ts";
import { toRecord } from "./records.ts";
import { Watchers } from "./watchers.ts";

export interface EmbeddedOptions extends HistoryOptions {
  readonly name: string;
  readonly version?: string;
  readonly now: () => number;
  readonly pollMs: number;
  readonly coalesce: boolean;
}

/** The whole backend contract over a local log. Memory and SQLite differ only in the log. */
export class EmbeddedEndpoint implements Contract.BackendEndpoint {
  readonly name: string;
  readonly #log: Log;
  readonly #options: EmbeddedOptions;
  readonly #history: Required<HistoryOptions>;
  readonly #commits: GroupCommit;
  readonly #watchers: Watchers;
  #closed = false;

  constructor(log: Log, options: EmbeddedOptions) {
    this.name = options.name;
    this.#log = log;
    this.#options = options;
    this.#history = checkHistoryOptions(options);
    this.#commits = new GroupCommit((work) => this.#transact(work), options.coalesce ? LARGEST_GROUP : 1);
    this.#watchers = new Watchers(log, options.pollMs, () => this.#readNow(() => {}));
  }

  get({ key, withTtl }: Contract.GetRequest): Promise<Contract.GetReply> {
    return this.#read((head) => {
      const version = this.#log.current(key);
      const ttl = withTtl && version?.expiresAt ? (version.expiresAt - this.#options.now()) / 1000 : undefined;
      return { revision: String(head.revision), record: version && toRecord(version), ttl };
    });
  }

  range(request: Contract.RangeRequest): Promise<Contract.RangeReply> {
    return this.#read((head) => {
      const { selection, after, withCount } = request;
      const revision = String(head.revision);
      const at = Number(request.at ?? revision);
      if (at > head.revision) return { revision, records: [] };
      checkNotCompacted(head, at);

      const { versions, next } = readPage(this.#log, request, at);
      const count = withCount && selection.exact ? this.#log.count(selection, at, after) : undefined;
      return { revision, records: versions.map(toRecord), next, count };
    });
  }

  write(write: Contract.Write, attempt: Attempt): Promise<Contract.WriteReply> {
    return this.#commits.submit((mutations) => mutations.write(write), attempt);
  }

  deleteMany(target: KeyRange | readonly Contract.Delete[], attempt: Attempt): Promise<Contract.DeleteManyReply> {
    return this.#commits.submit((mutations) => mutations.deleteMany(target), attempt);
  }

  async watch(request: Contract.WatchRequest): Promise<Contract.ChangeStream> {
    await this.#read(() => {});
    return this.#watchers.open(request);
  }

  status(): Promise<Contract.StatusReply> {
    return this.#read((head) => ({ revision: String(head.revision), version: this.#options.version }));
  }

  compact(revision?: Revision): void {
    if (this.#closed) throw closedError();
    const target = revision === undefined ? Infinity : Number(parseRevision(revision));
    this.#watchers.publish();
    this.#log.write((head) => compact(this.#log, head, target));
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#watchers.close();
    this.#log.close();
  }

  async #read<R>(work: (head: Readonly<Head>) => R): Promise<R> {
    // Reads never leave the microtask queue, so a loop of them would starve the write that it is waiting for.
    if (this.#commits.isPending) await setImmediate();
    return this.#readNow(work);
  }

  /** Whatever has expired is deleted first, so that it leaves at a revision, like anything else. */
  #readNow<R>(work: (head: Readonly<Head>) => R): R {
    if (this.#closed) throw closedError();
    const log = this.#log;
    const fresh = log.read((head) => log.expiredKeys(this.#options.now(), 1).length === 0 && { result: work(head) });
    if (fresh) return fresh.result;
    this.#transact(() => {});
    return log.read(work);
  }

  #transact<R>(work: (mutations: Mutations) => R): R {
    if (this.#closed) throw closedError();
    const result = this.#log.write((head) => {
      // Before the new changes, so that watchers have always had their chance at what is dropped.
      trimHistory(this.#log, head, this.#history);
      const mutations = new Mutations(this.#log, head, this.#options.now());
      mutations.expire();
      return work(mutations);
    });
    this.#watchers.publish();
    return result;
  }
}
