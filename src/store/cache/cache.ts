import { checkDuration } from "../../../ordering/options.ts";
import { quote } from "../../../ordering/quote.ts";
import { isOlder, newest, type Revision } from "../../../ordering/revision.ts";
import { ClosedError, InvalidError } from "../../errors.ts";
import { isObject } from "../../resource/fields.ts";
import { compileField } from "../../resource/filter.ts";
import { intersect } from "../../resource/selection.ts";
import type { Cache, CacheOptions } from "../api/cache.ts";
import type { QueryOptions, ReadOptions, ScanOptions, SignalOptions } from "../api/call_options.ts";
import { checkPositiveInteger, notFound } from "../api/checks.ts";
import type { Entry, Page } from "../api/entry.ts";
import type { Filtered } from "../layout/layout.ts";
import { count, query } from "../read/query.ts";
import { View } from "../read/view.ts";
import type { Space } from "../session/context.ts";
import type { Call } from "../session/session.ts";
import { frozen } from "./freeze.ts";
import { Follower } from "./reflector.ts";
import type { Replica } from "./replica.ts";

const DEFAULT_MAX_WAIT_MS = 50;

/** Answers from the replica when that is at the floor, and from the server when it is not. */
export class ReplicaCache<T, Q extends Filtered> implements Cache<T, Q> {
  readonly #space: Space<T, Q>;
  readonly #query: Q;
  readonly #view: View<T>;
  readonly #maxWaitMs: number;
  readonly #follower: Follower<T>;

  constructor(space: Space<T, Q>, wanted: Q, options: CacheOptions) {
    const { signal } = space.session.begin("cache", options);
    const { indexes = [], maxWaitMs = DEFAULT_MAX_WAIT_MS } = options;
    if (!Array.isArray(indexes)) throw new InvalidError(`indexes must be an array of fields, not ${quote(indexes)}`);
    indexes.forEach(compileField);
    this.#space = space;
    this.#view = View.of(space.layout, wanted, {});
    this.#query = { ...wanted, filters: undefined };
    this.#maxWaitMs = maxWaitMs === 0 ? 0 : checkDuration("maxWaitMs", maxWaitMs);
    this.#follower = new Follower(space.session, this.#view, [...indexes], signal);
  }

  get revision(): Revision {
    return this.#follower.replica?.revision ?? "0";
  }

  async ready(options: SignalOptions = {}): Promise<void> {
    const { session } = this.#space;
    const { signal } = session.begin("cache", options);
    const follower = this.#follower;
    // Each request of the listing has a time limit, so this ends.
    while (!follower.replica) {
      this.#checkOpen();
      if (follower.failure) throw follower.failure.error;
      await follower.loaded(session.settings.timeoutMs, signal);
    }
  }

  async get(id: string, options?: ReadOptions): Promise<Entry<T>> {
    const replica = options === undefined ? this.#replicaAt(this.#space.session.guard.revision) : undefined;
    const entry = replica ? replica.find(id) : await this.find(id, options);
    if (!entry) throw notFound(id);
    return entry;
  }

  async find(id: string, options?: ReadOptions): Promise<Entry<T> | undefined> {
    const { session, layout } = this.#space;
    const replica = options === undefined ? this.#replicaAt(session.guard.revision) : undefined;
    if (replica) return replica.find(id);

    const { key } = layout.locate(id);
    return await this.#read("find", options ?? {}, (replica) => replica.find(id), async (call) => {
      if (!this.#view.selection.matches(key)) return undefined;
      const { record } = await session.get(call, { key });
      return record && frozen(this.#view.admit(record));
    });
  }

  async query(wanted?: Partial<Q>, options: QueryOptions = {}): Promise<Page<T>> {
    const view = this.#narrow(wanted, options);
    const limit = options.limit === undefined ? Infinity : checkPositiveInteger("limit", options.limit);
    const remote = async (call: Call) => {
      const page = await query(this.#space.session, call, view, options);
      page.items.forEach(frozen);
      return page;
    };
    const local = (replica: Replica<T>, call: Call) => {
      const items = replica.list(view);
      return items.length <= limit ? { items, revision: replica.revision } : remote(call);
    };
    const needsSnapshot = options.at !== undefined || options.continue !== undefined;
    return await this.#read("query", options, needsSnapshot ? undefined : local, remote);
  }

  async count(wanted?: Partial<Q>, options: ScanOptions = {}): Promise<number> {
    const view = this.#narrow(wanted, options);
    const local = options.at === undefined ? (replica: Replica<T>) => replica.list(view).length : undefined;
    return await this.#read("count", options, local, (call) => count(this.#space.session, call, view, options));
  }

  close(): Promise<void> {
    this.#follower.close();
    return Promise.resolve();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #read<R>(
    operation: string,
    options: ReadOptions,
    local: ((replica: Replica<T>, call: Call) => R | Promise<R>) | undefined,
    remote: (call: Call) => Promise<R>,
  ): Promise<R> {
    const { session } = this.#space;
    const { timeoutMs } = session.settings;
    const call = session.begin(`cache.${operation}`, options, performance.now() + timeoutMs);
    this.#checkOpen();
    if (local && call.consistency !== "linearizable") {
      const required = newest(session.guard.revision, call.minRevision ?? "0");
      if (!this.#replicaAt(required)) {
        await this.#follower.loaded(timeoutMs / 2, call.signal);
        await this.#follower.reach(required, Math.min(this.#maxWaitMs, timeoutMs / 4), call.signal);
        this.#checkOpen();
      }
      const replica = this.#replicaAt(required);
      if (replica) return await local(replica, call);
    }
    return await session.run(call.operation, options, () => remote(call));
  }

  /** The replica, if it has reached `required`. Reading it raises the floor, like any other answer. */
  #replicaAt(required: Revision): Replica<T> | undefined {
    const { replica } = this.#follower;
    if (!replica || isOlder(replica.revision, required)) return undefined;
    const { guard } = this.#space.session;
    if (replica.revision !== guard.revision) guard.observe(replica.revision);
    return replica;
  }

  #narrow(wanted: Partial<Q> = {}, options: ScanOptions): View<T> {
    const { layout, session } = this.#space;
    session.begin("cache", options);
    const inherits = isObject(wanted as unknown) && !("rootScope" in wanted);
    const asked = View.of(layout, (inherits ? { ...this.#query, ...wanted } : wanted) as Q, options);
    const { selection, filters } = this.#view;
    return new View(layout, intersect(selection, asked.selection), [...filters, ...asked.filters], asked.onCorrupt);
  }

  #checkOpen(): void {
    if (this.#follower.closed) throw new ClosedError("The cache is closed");
  }
}
