/**
 * The engine under the memory and SQLite backends. It implements the backend contract (revisions, conditional writes,
 * TTLs, watches and compaction) on a `Log`, which is all that those backends supply.
 *
 * @module
 */
import type { Attempt } from "../../../ordering/attempt.ts";
import { nextTurn } from "../../../ordering/next_turn.ts";
import { parseRevision, type Revision } from "../../../ordering/revision.ts";
import { closedError } from "../../../ordering/waits.ts";
import type * as Contract from "../../backend.ts";
import { fencedError } from "../../record.ts";
import type { KeyRange } from "../../resource/selection.ts";
import { checkHistoryOptions, checkNotCompacted, type HistoryOptions } from "../history.ts";
import { GroupCommit, MAX_GROUP_SIZE } from "./group_commit.ts";
import { compact, trimHistory } from "./history.ts";
import { type Head, type Log, toRecord } from "./log.ts";
import { Mutations } from "./mutations.ts";
import { readPage } from "./read_page.ts";
import { Watchers } from "./watchers.ts";

/** Options for {@linkcode EmbeddedEndpoint}. */
export interface EmbeddedOptions extends HistoryOptions {
  readonly name: string;
  readonly version?: string;
  /** The clock that TTLs run on, in milliseconds. */
  readonly now: () => number;
  /** How often to look for expiries and other processes' writes while a watch is open. */
  readonly pollMs: number;
  /** Whether concurrent writes share one commit. */
  readonly coalesce: boolean;
}

/** A backend endpoint that serves every call from a local log. */
export class EmbeddedEndpoint implements Contract.BackendEndpoint {
  readonly name: string;
  readonly #log: Log;
  readonly #options: EmbeddedOptions;
  readonly #history: Required<HistoryOptions>;
  readonly #groupCommit: GroupCommit;
  readonly #watchers: Watchers;
  #closed = false;

  constructor(log: Log, options: EmbeddedOptions) {
    this.name = options.name;
    this.#log = log;
    this.#options = options;
    this.#history = checkHistoryOptions(options);
    this.#groupCommit = new GroupCommit((work) => this.#transact(work), options.coalesce ? MAX_GROUP_SIZE : 1);
    this.#watchers = new Watchers(log, options.pollMs, () => this.#readNow(() => {}));
  }

  async get({ key, withTtl }: Contract.GetRequest): Promise<Contract.GetReply> {
    if (this.#groupCommit.isPending) await nextTurn(); // As in `#read`.
    const log = this.#log, { now } = this.#options;
    const { revision, version } = (!this.#closed && log.lookUp?.(key, now())) ||
      this.#readNow(({ revision }) => ({ revision, version: log.current(key) }));
    const ttl = withTtl && version?.expiresAt ? (version.expiresAt - now()) / 1000 : undefined;
    return { revision: String(revision), record: version && toRecord(version), ttl };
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
    return this.#groupCommit.submit((mutations) => mutations.write(write), attempt);
  }

  deleteMany(target: KeyRange | readonly Contract.Delete[], attempt: Attempt): Promise<Contract.DeleteManyReply> {
    return this.#groupCommit.submit((mutations) => mutations.deleteMany(target), attempt);
  }

  deleteSelected(request: Contract.DeleteSelectedRequest, attempt: Attempt): Promise<Contract.DeleteSelectedReply> {
    return this.#groupCommit.submit((mutations) => mutations.deleteSelected(request), attempt);
  }

  commit(transaction: Contract.TransactionRequest, attempt: Attempt): Promise<Contract.CommitReply> {
    return this.#groupCommit.submit((mutations) => mutations.commit(transaction), attempt);
  }

  fenced(keys: readonly string[]): Required<Contract.FencedWriter> {
    const submit = async <R>(apply: (mutations: Mutations) => R, attempt: Attempt) => {
      // A refusal is not thrown from within the group, since that would roll back the other writes.
      const ifHeld = (mutations: Mutations) =>
        keys.every((key) => mutations.holds({ key, expect: {} })) && apply(mutations);
      const reply = await this.#groupCommit.submit(ifHeld, attempt);
      if (reply === false) throw fencedError();
      return reply;
    };
    return {
      isAtomic: true,
      write: (write, attempt) => submit((mutations) => mutations.write(write), attempt),
      deleteMany: (target, attempt) => submit((mutations) => mutations.deleteMany(target), attempt),
      deleteSelected: (request, attempt) => submit((mutations) => mutations.deleteSelected(request), attempt),
      commit: (transaction, attempt) => submit((mutations) => mutations.commit(transaction), attempt),
    };
  }

  async watch(request: Contract.WatchRequest): Promise<Contract.ChangeStream> {
    await this.#read(() => {});
    return this.#watchers.open(request);
  }

  status(): Promise<Contract.StatusReply> {
    return this.#read((head) => ({ revision: String(head.revision), version: this.#options.version }));
  }

  /** Drops the history before a revision, by default the latest. */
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
    if (this.#groupCommit.isPending) await nextTurn();
    return this.#readNow(work);
  }

  /** Runs a read. Expired keys are deleted first, so that an expiry has a revision like any other deletion. */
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
      // Compacts before the new changes, so that whatever it drops has already been published to watchers.
      trimHistory(this.#log, head, this.#history);
      const mutations = new Mutations(this.#log, head, this.#options.now());
      mutations.expire();
      return work(mutations);
    });
    this.#watchers.publish();
    return result;
  }
}
