import { type Cache, ClosedError, type Entry, InvalidError, type ResourceQuery, type Store } from "../../mod.ts";
import type { ControllerCache, Related, Settings } from "./options.ts";
import { UnionCache } from "./union_cache.ts";

export interface SourceListener {
  /** `isGone` says that the entry which led to this id no longer does, so that no later listing will. */
  onChange(id: string, isGone: boolean): void;
  onClosed(): void;
}

/** A controller's caches, one for each query, and the ids that their entries lead to. */
export class Sources<T> {
  readonly cache: ControllerCache<T>;
  readonly #sources: { readonly cache: Cache<T, ResourceQuery>; readonly ids: Related<T>["ids"] }[] = [];
  /** Until a cache has been listed, its entries are left to that listing, which queues them behind changes. */
  readonly #listed = new Set<Cache<T, ResourceQuery>>();
  readonly #report: Settings<T>["report"];

  constructor(store: Store<T>, { query, related, report }: Settings<T>, listener: SourceListener) {
    this.#report = report;
    try {
      for (const source of [{ query, ids: ({ id }: Entry<T>) => [id] }, ...related]) {
        const ids = (entry: Entry<T>) => source.ids(entry);
        const cache: Cache<T, ResourceQuery> = store.cache(source.query, {
          autoIndex: true,
          onChange: ({ previous, entry }) => {
            const now = this.#idsOf(entry, ids);
            for (const id of this.#idsOf(previous, ids)) if (!now.includes(id)) listener.onChange(id, true);
            if (this.#listed.has(cache)) { for (const id of now) listener.onChange(id, false); }
          },
          onError: (error) => error instanceof ClosedError ? listener.onClosed() : report(error),
        });
        this.#sources.push({ cache, ids });
      }
    } catch (error) {
      this.close();
      throw error;
    }
    this.cache = related.length === 0
      ? this.#sources[0].cache
      : new UnionCache(this.#sources.map(({ cache }) => cache));
  }

  /** An entry of the controller's own query. */
  find(id: string): Promise<Entry<T> | undefined> {
    return this.#sources[0].cache.find(id);
  }

  /** Every id that some entry leads to. One whose own value is corrupt is among them, so that its run reports that. */
  async allIds(signal: AbortSignal): Promise<string[]> {
    const all: string[] = [];
    for (const [index, { cache, ids }] of this.#sources.entries()) {
      await cache.ready({ signal });
      this.#listed.add(cache);
      const { items } = await cache.query({}, {
        signal,
        onCorrupt: (error) => index === 0 && error.id ? all.push(error.id) : this.#report(error),
      });
      for (const entry of items) for (const id of this.#idsOf(entry, ids)) all.push(id);
    }
    return all;
  }

  close(): void {
    for (const { cache } of this.#sources) cache.close();
  }

  #idsOf(entry: Entry<T> | undefined, ids: Related<T>["ids"]): string[] {
    if (!entry) return [];
    try {
      const given = ids(entry) ?? [];
      const found = typeof given === "string" ? [undefined] : [...given].filter((id) => id != null);
      if (found.every((id) => typeof id === "string")) return found;
      throw new InvalidError("ids() must return a list of ids");
    } catch (error) {
      this.#report(error, entry.id);
      return [];
    }
  }
}
