import {
  type Cache,
  type Entry,
  InvalidError,
  type Page,
  type QueryOptions,
  type ReadOptions,
  type ResourceQuery,
  type ScanOptions,
} from "../../mod.ts";
import type { ControllerCache } from "./options.ts";

/** Several caches read as one. An entry that is in two of them counts for the first. */
export class UnionCache<T> implements ControllerCache<T> {
  readonly #caches: readonly Cache<T, ResourceQuery>[];

  constructor(caches: readonly Cache<T, ResourceQuery>[]) {
    this.#caches = caches;
  }

  async get(id: string, options?: ReadOptions): Promise<Entry<T>> {
    // The first cache has the error for a missing entry.
    return await this.find(id, options) ?? await this.#caches[0].get(id, options);
  }

  find(id: string, options?: ReadOptions): Promise<Entry<T> | undefined> {
    return findIn(this.#caches, id, options);
  }

  async query(query?: Partial<ResourceQuery>, options: QueryOptions = {}): Promise<Page<T>> {
    const { limit = Infinity } = options;
    let [index, token] = readToken(options.continue, this.#caches.length);
    const items: Entry<T>[] = [];
    while (true) {
      const left = options.limit === undefined ? undefined : limit - items.length;
      const page = await this.#caches[index].query(query, { ...options, limit: left, continue: token });
      const earlier = this.#caches.slice(0, index);
      for (const entry of page.items) if (index === 0 || !await findIn(earlier, entry.id)) items.push(entry);
      if (!(token = page.continue)) index++;
      if (index === this.#caches.length) return { items, revision: page.revision };
      if (items.length === limit) return { items, revision: page.revision, continue: `${index} ${token ?? ""}` };
    }
  }

  async count(query?: Partial<ResourceQuery>, options?: ScanOptions): Promise<number> {
    return (await this.query(query, options)).items.length;
  }
}

async function findIn<T>(caches: readonly Cache<T, ResourceQuery>[], id: string, options?: ReadOptions) {
  for (const cache of caches) {
    const entry = await cache.find(id, options);
    if (entry) return entry;
  }
}

/** A token is the index of a cache, and that cache's own token if its listing has begun. */
function readToken(token: string | undefined, caches: number): [index: number, token: string | undefined] {
  if (token === undefined) return [0, undefined];
  const [, index, inner] = /^([0-9]+) (.*)$/.exec(token) ?? [];
  if (!(Number(index) < caches)) throw new InvalidError("The continue token is damaged, or comes from another cache");
  return [Number(index), inner || undefined];
}
