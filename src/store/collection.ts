import type { Revision } from "../../ordering/revision.ts";
import { selectKey } from "../resource/selection.ts";
import type { Cache, CacheOptions } from "./api/cache.ts";
import type * as Options from "./api/call_options.ts";
import { notFound } from "./api/checks.ts";
import type { Deletion, Entry, Page, WatchEvent } from "./api/entry.ts";
import type { Collection } from "./api/store.ts";
import { ReplicaCache } from "./cache/cache.ts";
import type { Filtered } from "./layout/layout.ts";
import { count, query, scan } from "./read/query.ts";
import { View } from "./read/view.ts";
import type { CollectionContext } from "./session/context.ts";
import type { Call } from "./session/session.ts";
import { Subscription } from "./watch/subscription.ts";
import { Watch } from "./watch/watch.ts";
import { deleteOne } from "./write/delete.ts";
import { deleteAll } from "./write/delete_all.ts";
import { create, save } from "./write/save.ts";
import { update } from "./write/update.ts";

/** Routes each call of a {@linkcode Collection} to the file that does its work. */
export class StoreCollection<T, Q extends Filtered> implements Collection<T, Q> {
  readonly #context: CollectionContext<T, Q>;

  constructor(context: CollectionContext<T, Q>) {
    this.#context = context;
  }

  get revision(): Revision {
    return this.#context.session.guard.revision;
  }

  get(id: string, options: Options.ReadOptions = {}): Promise<Entry<T>> {
    return this.#context.session.run("get", options, async (call) => {
      const entry = await this.#read(call, id);
      if (!entry) throw notFound(id);
      return entry;
    });
  }

  find(id: string, options: Options.ReadOptions = {}): Promise<Entry<T> | undefined> {
    return this.#context.session.run("find", options, (call) => this.#read(call, id));
  }

  create(id: string, data: T, options: Options.CreateOptions = {}): Promise<Entry<T>> {
    return this.#context.session.run("create", options, (call) => create(this.#context, call, id, data, options));
  }

  save(id: string, data: T, options: Options.SaveOptions = {}): Promise<Entry<T>> {
    return this.#context.session.run("save", options, (call) => save(this.#context, call, id, data, options));
  }

  update(id: string, updater: Options.Updater<T>, options: Options.UpdateOptions<T> = {}): Promise<Entry<T>> {
    return this.#context.session.run("update", options, (call) => update(this.#context, call, id, updater, options));
  }

  delete(id: string, options: Options.DeleteOptions<T> = {}): Promise<Entry<T>> {
    return this.#context.session.run("delete", options, (call) => deleteOne(this.#context, call, id, options));
  }

  deleteAll(wanted: Q, options: Options.DeleteAllOptions = {}): Promise<Deletion> {
    const { session, layout } = this.#context;
    return session.run("deleteAll", options, (call) => deleteAll(session, call, View.of(layout, wanted, options)));
  }

  query(wanted: Q, options: Options.QueryOptions = {}): Promise<Page<T>> {
    const { session, layout } = this.#context;
    return session.run("query", options, (call) => query(session, call, View.of(layout, wanted, options), options));
  }

  scan(wanted: Q, options: Options.ScanOptions = {}): AsyncIterableIterator<Entry<T>> {
    return scan(this.#context, wanted, options);
  }

  count(wanted: Q, options: Options.ScanOptions = {}): Promise<number> {
    const { session, layout } = this.#context;
    return session.run("count", options, (call) => count(session, call, View.of(layout, wanted, options), options));
  }

  watch<U = T>(target: Q | string, options: Options.WatchOptions<T, U> = {}): AsyncIterableIterator<WatchEvent<U>> {
    const { session, layout } = this.#context;
    return new Subscription(session, options, (call) => {
      const view = typeof target === "string"
        ? new View(layout, selectKey(layout.locate(target).key), undefined, options.onCorrupt)
        : View.of(layout, target, options);
      return new Watch(session, call, view, options).events();
    });
  }

  cache(wanted: Q, options: CacheOptions = {}): Cache<T, Q> {
    return new ReplicaCache(this.#context, wanted, options);
  }

  async #read(call: Call, id: string): Promise<Entry<T> | undefined> {
    const { session, layout } = this.#context;
    const { record } = await session.get(call, { key: layout.locate(id).key });
    return record && layout.decode(record);
  }
}
