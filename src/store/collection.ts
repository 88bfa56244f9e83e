import type { Revision } from "../../ordering/revision.ts";
import { InvalidError } from "../errors.ts";
import { selectKey } from "../resource/selection.ts";
import type { Cache, CacheOptions } from "./api/cache.ts";
import type * as Options from "./api/call_options.ts";
import { isOn } from "./api/checks.ts";
import type { Deletion, Entry, Page, WatchEvent } from "./api/entry.ts";
import type { Collection } from "./api/store.ts";
import { ReplicaCache } from "./cache/cache.ts";
import type { Filtered } from "./layout/layout.ts";
import { count, query, scan } from "./read/query.ts";
import { View } from "./read/view.ts";
import type { CollectionContext } from "./session/context.ts";
import { Subscription } from "./watch/subscription.ts";
import { Watch } from "./watch/watch.ts";
import type { BackendStorage } from "./write/backend_storage.ts";
import { cascade } from "./write/cascade.ts";
import { countDeletable, deleteAll } from "./write/delete_all.ts";
import { EntryCalls } from "./write/entry_calls.ts";

/** Routes each call of a {@linkcode Collection} to the file that does its work. */
export class StoreCollection<T, Q extends Filtered> extends EntryCalls<T> implements Collection<T, Q> {
  readonly #context: CollectionContext<T, Q, BackendStorage>;

  constructor(context: CollectionContext<T, Q, BackendStorage>) {
    super(context, {
      count: async (call, view) => (await countDeletable(context.session, call, view)).count,
      cascade: (call, root) => cascade(context, call, root),
    });
    this.#context = context;
  }

  get revision(): Revision {
    return this.#context.session.guard.revision;
  }

  deleteAll(wanted: Q, options: Options.DeleteAllOptions = {}): Promise<Deletion> {
    const { session, storage, layout } = this.#context;
    return session.run("deleteAll", options, (call) => {
      if ((options as Options.DeleteOptions<T>).cascade) {
        throw new InvalidError(
          "deleteAll has no cascade; give it a query with under, or delete each entry with cascade",
        );
      }
      const view = View.of(layout, wanted, options);
      return isOn("dryRun", options.dryRun) ? countDeletable(session, call, view) : deleteAll(storage, call, view);
    });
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

  cache(wanted: Q, options: CacheOptions<T> = {}): Cache<T, Q> {
    return new ReplicaCache(this.#context, wanted, options);
  }
}
