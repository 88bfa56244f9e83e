/**
 * Caches: a replica in memory, the reflector that keeps it current, and reads that hold it to the floor.
 *
 * @module
 */
import { checkDuration, checkSwitch } from "../../../ordering/options.ts";
import { quote } from "../../../ordering/quote.ts";
import { isOlder, newest, type Revision } from "../../../ordering/revision.ts";
import { ClosedError, InvalidError } from "../../errors.ts";
import { isObject } from "../../resource/fields.ts";
import { compileField } from "../../resource/filter.ts";
import { intersect } from "../../resource/selection.ts";
import type { Cache, CacheOptions } from "../api/cache.ts";
import type { GetOptions, QueryOptions, ReadOptions, ScanOptions, SignalOptions } from "../api/call_options.ts";
import { checkCallbacks, checkPositiveInteger, notFound, wantsTtl, withTtl } from "../api/checks.ts";
import type { Entry, Page } from "../api/entry.ts";
import type { Filtered } from "../layout/layout.ts";
import { count, query } from "../read/query.ts";
import { View } from "../read/view.ts";
import type { CollectionContext } from "../session/context.ts";
import type { Call } from "../session/session.ts";
import { frozen } from "./freeze.ts";
import { Reflector } from "./reflector.ts";
import type { Replica } from "./replica.ts";

const DEFAULT_MAX_WAIT_MS = 50;
/** The fields that say where a query looks. */
const PLACES = ["rootScope", "under", "prefix"];

/** Answers from the replica when that is at the floor, and from the server when it is not. */
export class ReplicaCache<T, Q extends Filtered> implements Cache<T, Q> {
  readonly #context: CollectionContext<T, Q>;
  readonly #query: Q;
  readonly #view: View<T>;
  readonly #maxWaitMs: number;
  readonly #reflector: Reflector<T>;

  constructor(context: CollectionContext<T, Q>, wanted: Q, options: CacheOptions<T>) {
    const { signal } = context.session.begin("cache", options);
    const { indexes = [], maxWaitMs = DEFAULT_MAX_WAIT_MS, autoIndex = false, onChange, onError } = options;
    checkCallbacks({ onChange, onError });
    if (!Array.isArray(indexes)) throw new InvalidError(`indexes must be an array of fields, not ${quote(indexes)}`);
    indexes.forEach(compileField);
    this.#context = context;
    this.#view = View.of(context.layout, wanted, {});
    this.#query = { ...wanted, filters: undefined };
    this.#maxWaitMs = maxWaitMs === 0 ? 0 : checkDuration("maxWaitMs", maxWaitMs);
    this.#reflector = new Reflector(context.session, this.#view, {
      indexes: [...indexes],
      autoIndex: checkSwitch("autoIndex", autoIndex),
      signal,
      onChange,
      onError,
    });
  }

  get revision(): Revision {
    return this.#reflector.replica?.revision ?? "0";
  }

  async ready(options: SignalOptions = {}): Promise<void> {
    const { session } = this.#context;
    const { signal } = session.begin("cache", options);
    const reflector = this.#reflector;
    // Each request of the listing has a time limit, so this ends.
    while (!reflector.replica) {
      this.#checkOpen();
      if (reflector.failure) throw reflector.failure.error;
      await reflector.loaded(session.settings.timeoutMs, signal);
    }
  }

  async get(id: string, options?: GetOptions): Promise<Entry<T>> {
    const replica = options === undefined ? this.#replicaAt(this.#context.session.guard.revision) : undefined;
    const entry = replica ? replica.find(id) : await this.find(id, options);
    if (!entry) throw notFound(id);
    return entry;
  }

  async find(id: string, options?: GetOptions): Promise<Entry<T> | undefined> {
    const { session, layout } = this.#context;
    const replica = options === undefined ? this.#replicaAt(session.guard.revision) : undefined;
    if (replica) return replica.find(id);

    const { key } = layout.locate(id);
    // A replica does not know how long its entries have left.
    const local = wantsTtl(options ?? {}) ? undefined : (replica: Replica<T>) => replica.find(id);
    return await this.#read("find", options ?? {}, local, async (call) => {
      if (!this.#view.selection.matches(key)) return undefined;
      const { record, ttl } = await session.get(call, { key, withTtl: !local });
      const entry = record && this.#view.entryIfMatching(record);
      return entry && frozen(local ? entry : withTtl(entry, ttl));
    });
  }

  async query(wanted?: Partial<Q>, options: QueryOptions = {}): Promise<Page<T>> {
    const view = this.#narrow(wanted, options);
    const limit = options.limit === undefined ? Infinity : checkPositiveInteger("limit", options.limit);
    const remote = async (call: Call) => {
      const page = await query(this.#context.session, call, view, options);
      page.items.forEach(frozen);
      return page;
    };
    const local = (replica: Replica<T>, call: Call) => {
      const items = replica.list(view, limit + 1);
      return items.length <= limit ? { items, revision: replica.revision } : remote(call);
    };
    const needsSnapshot = options.at !== undefined || options.continue !== undefined;
    return await this.#read("query", options, needsSnapshot ? undefined : local, remote);
  }

  async count(wanted?: Partial<Q>, options: ScanOptions = {}): Promise<number> {
    const view = this.#narrow(wanted, options);
    const local = options.at === undefined ? (replica: Replica<T>) => replica.list(view).length : undefined;
    return await this.#read("count", options, local, (call) => count(this.#context.session, call, view, options));
  }

  close(): Promise<void> {
    this.#reflector.close();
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
    const { session } = this.#context;
    const { timeoutMs } = session.settings;
    const call = session.begin(`cache.${operation}`, options, performance.now() + timeoutMs);
    this.#checkOpen();
    if (local && call.consistency !== "linearizable") {
      const required = newest(session.guard.revision, call.minRevision ?? "0");
      if (!this.#replicaAt(required)) {
        await this.#reflector.loaded(timeoutMs / 2, call.signal);
        await this.#reflector.reach(required, Math.min(this.#maxWaitMs, timeoutMs / 4), call.signal);
        this.#checkOpen();
      }
      const replica = this.#replicaAt(required);
      if (replica) return await local(replica, call);
    }
    return await session.run(call.operation, options, () => remote(call));
  }

  /** The replica, if it has reached `required`. Reading it raises the floor, like any other answer. */
  #replicaAt(required: Revision): Replica<T> | undefined {
    const { replica } = this.#reflector;
    if (!replica || isOlder(replica.revision, required)) return undefined;
    const { guard } = this.#context.session;
    if (replica.revision !== guard.revision) guard.observe(replica.revision);
    return replica;
  }

  #narrow(wanted: Partial<Q> = {}, options: ScanOptions): View<T> {
    const { layout, session } = this.#context;
    session.begin("cache.query", options);
    const inherits = isObject(wanted as unknown) && !PLACES.some((field) => field in wanted);
    const asked = View.of(layout, (inherits ? { ...this.#query, ...wanted } : wanted) as Q, options);
    const { selection, filters } = this.#view;
    return new View(layout, intersect(selection, asked.selection), [...filters, ...asked.filters], asked.onCorrupt);
  }

  #checkOpen(): void {
    if (this.#reflector.closed) throw new ClosedError("The cache is closed");
  }
}
