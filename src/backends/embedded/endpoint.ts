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
import { followClock, isHidden, needsSweep } from "./expiry.ts";
import { GroupCommit, MAX_GROUP_SIZE } from "./group_commit.ts";
import { compact, trimHistory } from "./history.ts";
import { type Head, type Log, type Lookup, toRecord } from "./log.ts";
import { Mutations } from "./mutations.ts";
import { Pacer } from "./pacer.ts";
import { readPage } from "./read_page.ts";
import { Watchers } from "./watchers.ts";

/** How long reads do without a sweep after one has failed, since each try may block for another process's lock. */
const SWEEP_RETRY_MS = 500;
/**
 * A large commit reaches the watchers over several turns. Small writes, such as the renewals of locks, go on meanwhile.
 * Past this many changes they wait, or they could outrun the watchers for good, and the history would grow with them.
 */
const MAX_CHANGES_WHILE_PUBLISHING = 2000;

/** A read. It is given the time if expired entries could not be deleted, and must then leave them out itself. */
type Read<R> = (head: Readonly<Head>, hideAt?: number) => R;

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
  readonly #pacer = new Pacer();
  /** The revision of this endpoint's last commit. */
  #committed = 0;
  #changesWhilePublishing = 0;
  #sweepFailedAt = -Infinity;
  #closed = false;

  constructor(log: Log, options: EmbeddedOptions) {
    this.name = options.name;
    this.#log = log;
    this.#options = options;
    this.#history = checkHistoryOptions(options);
    this.#groupCommit = new GroupCommit(
      (work) => this.#transact(work),
      options.coalesce ? MAX_GROUP_SIZE : 1,
      () => this.#isPublishing && this.#changesWhilePublishing > MAX_CHANGES_WHILE_PUBLISHING,
    );
    this.#watchers = new Watchers(log, options.pollMs, () => this.#readNow(() => {}));
  }

  async get({ key, withTtl }: Contract.GetRequest): Promise<Contract.GetReply> {
    if (this.#groupCommit.isPending) await nextTurn(); // As in `#read`.
    const { revision, version } = this.#lookUp(key);
    const ttl = withTtl && version?.expiresAt ? (version.expiresAt - this.#options.now()) / 1000 : undefined;
    const turn = this.#pacer.pause();
    if (turn) await turn;
    return { revision: String(revision), record: version && toRecord(version), ttl };
  }

  range(request: Contract.RangeRequest): Promise<Contract.RangeReply> {
    return this.#read((head, hideAt) => {
      const { selection, after, withCount } = request;
      const revision = String(head.revision);
      const at = Number(request.at ?? revision);
      if (at > head.revision) return { revision, records: [] };
      checkNotCompacted(head, at);
      if (hideAt !== undefined && at === head.revision) return this.#pageWithoutExpired(request, at, hideAt);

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
    this.#watchers.publishAll();
    this.#log.write((head) => {
      followClock(this.#log, head, this.#options.now());
      compact(this.#log, head, target);
    });
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#watchers.close();
    this.#log.close();
  }

  /** Whether the watchers have yet to be given this endpoint's last commit. */
  get #isPublishing(): boolean {
    return this.#watchers.published < this.#committed;
  }

  #lookUp(key: string): Lookup {
    const lookup = this.#closed ? undefined : this.#log.lookUp?.(key, this.#options.now());
    return lookup ?? this.#readNow(({ revision }, hideAt) => {
      const version = this.#log.current(key);
      const isGone = version && hideAt !== undefined && isHidden(version, hideAt);
      return { revision, version: isGone ? undefined : version };
    });
  }

  /** It gives no count, and reads whole versions, since keys alone do not tell what has expired. */
  #pageWithoutExpired(request: Contract.RangeRequest, at: number, now: number): Contract.RangeReply {
    const { versions, next } = readPage(this.#log, { ...request, keysOnly: false }, at);
    const records = versions.filter((version) => !isHidden(version, now)).map(toRecord);
    return { revision: String(at), records, next };
  }

  async #read<R>(work: Read<R>): Promise<R> {
    // A loop of reads that waits for a write would otherwise spin until the pacer stops it.
    if (this.#groupCommit.isPending) await nextTurn();
    const result = this.#readNow(work);
    const turn = this.#pacer.pause();
    if (turn) await turn;
    return result;
  }

  /** Runs a read. Expired keys are deleted first, so that an expiry has a revision like any other deletion. */
  #readNow<R>(work: Read<R>): R {
    if (this.#closed) throw closedError();
    const log = this.#log;
    const fresh = log.read((head) => !needsSweep(log, head, this.#options.now()) && { result: work(head) });
    if (fresh) return fresh.result;
    const hideAt = this.#trySweep() ? undefined : this.#options.now();
    return log.read((head) => work(head, hideAt));
  }

  /** Tells whether it could delete what has expired. What stops writes is for writes to report, and fails no read. */
  #trySweep(): boolean {
    if (Math.abs(performance.now() - this.#sweepFailedAt) < SWEEP_RETRY_MS) return false;
    try {
      this.#transact(() => {});
      return true;
    } catch {
      this.#sweepFailedAt = performance.now();
      return false;
    }
  }

  #transact<R>(work: (mutations: Mutations) => R): R {
    if (this.#closed) throw closedError();
    const log = this.#log;
    const { result, head, mutations } = log.write((head) => {
      const now = this.#options.now();
      trimHistory(log, head, this.#history, this.#watchers.published);
      followClock(log, head, now);
      const mutations = new Mutations(log, head, now);
      mutations.expire();
      return { result: work(mutations), head, mutations };
    });
    this.#changesWhilePublishing = this.#isPublishing ? this.#changesWhilePublishing + mutations.changeCount : 0;
    this.#committed = head.revision;
    this.#sweepFailedAt = -Infinity;
    this.#watchers.publish();
    return result;
  }
}
