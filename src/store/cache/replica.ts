import type { Revision } from "../../../ordering/revision.ts";
import type { StoredRecord } from "../../backend.ts";
import { CorruptError } from "../../errors.ts";
import { partsOf, type Selection } from "../../resource/selection.ts";
import { compareKeys, sortKeys } from "../../resource/text.ts";
import { SortedList } from "../../sorted_list.ts";
import type { CacheChange, CacheOptions } from "../api/cache.ts";
import type { Entry } from "../api/entry.ts";
import { tryDecode } from "../layout/layout.ts";
import type { View } from "../read/view.ts";
import { FieldIndex } from "./field_index.ts";
import { freezeDeep, frozen } from "./freeze.ts";

const MOST_AUTO_INDEXES = 8;

interface CachedEntry<T> {
  readonly entry: Entry<T>;
  /** Kept when the data cannot be frozen, so that each reader decodes a copy of its own. */
  readonly record: StoredRecord | undefined;
}

/** The entries of one view at one revision, in memory. */
export class Replica<T> {
  revision: Revision = "0";
  readonly #view: View<T>;
  readonly #byKey = new Map<string, CachedEntry<T>>();
  /** By the spelling that was saved, which most readers use. It spares them the parsing of the id. */
  readonly #byId = new Map<string, CachedEntry<T>>();
  readonly #corrupt = new Map<string, CorruptError>();
  readonly #indexes: Map<string, FieldIndex>;
  readonly #mostIndexes: number;
  /** Made for the first query that needs it. */
  #sortedKeys: SortedList<string> | undefined;

  constructor(view: View<T>, { indexes = [], autoIndex }: CacheOptions<T>) {
    this.#view = view;
    this.#indexes = new Map(indexes.map((field) => [field, new FieldIndex(field)]));
    this.#mostIndexes = this.#indexes.size + (autoIndex ? MOST_AUTO_INDEXES : 0);
  }

  find(id: string): Entry<T> | undefined {
    let cached = this.#byId.get(id);
    if (!cached) {
      const { key } = this.#view.layout.locate(id);
      if (this.#corrupt.has(key)) throw this.#corrupt.get(key);
      cached = this.#byKey.get(key);
    }
    return cached && this.#entryForReader(cached);
  }

  /** The first `limit` entries of a view. */
  list(view: View<T>, limit = Infinity): Entry<T>[] {
    const { selection } = view;
    for (const [key, error] of this.#corrupt) if (selection.matches(key)) view.report(error);
    const entries = [];
    for (const key of this.#candidates(view)) {
      if (!selection.matches(key)) continue;
      const cached = this.#byKey.get(key)!;
      if (view.passes(cached.entry)) entries.push(this.#entryForReader(cached));
      if (entries.length === limit) break;
    }
    return entries;
  }

  /** Makes a key hold `record`, or nothing. */
  set(key: string, record: StoredRecord | undefined): CacheChange<T> {
    const old = this.#byKey.get(key);
    if (old) {
      if (this.#byId.get(old.entry.id) === old) this.#byId.delete(old.entry.id);
      for (const index of this.#indexes.values()) index.remove(key, old.entry.data);
    }
    this.#corrupt.delete(key);

    const cached = record && this.#toCached(record);
    if (cached && !old) this.#sortedKeys?.add(key);
    if (old && !cached) this.#sortedKeys?.delete(key);
    const change = { previous: old?.entry, entry: cached?.entry };
    if (!cached) {
      this.#byKey.delete(key);
      return change;
    }
    this.#byKey.set(key, cached);
    if (this.#isKeyOf(cached.entry.id, key)) this.#byId.set(cached.entry.id, cached);
    for (const index of this.#indexes.values()) index.add(key, cached.entry.data);
    return change;
  }

  /** How it differs from an earlier replica. */
  *changesSince(earlier: Replica<T> | undefined, trustEtags: boolean): Generator<CacheChange<T>> {
    for (const [key, { entry }] of this.#byKey) {
      const previous = earlier && earlier.#byKey.get(key)?.entry;
      if (!trustEtags || previous?.etag !== entry.etag) yield { previous, entry };
    }
    for (const [key, { entry }] of earlier ? earlier.#byKey : []) if (!this.#byKey.has(key)) yield { previous: entry };
  }

  #toCached(record: StoredRecord): CachedEntry<T> | undefined {
    const entry = tryDecode(this.#view.layout, record);
    if (entry instanceof CorruptError) return void this.#corrupt.set(record.key, entry);
    return this.#view.passes(entry) ? { entry, record: freezeDeep(entry) ? undefined : record } : undefined;
  }

  /** Whether an id leads back to a key. In a value that another program stored, it may not. */
  #isKeyOf(id: string, key: string): boolean {
    try {
      return this.#view.layout.locate(id).key === key;
    } catch {
      return false;
    }
  }

  #entryForReader({ entry, record }: CachedEntry<T>): Entry<T> {
    return record ? frozen(this.#view.layout.decode(record)) : entry;
  }

  #indexFor(field: string): FieldIndex | undefined {
    if (!this.#indexes.has(field) && this.#indexes.size < this.#mostIndexes) {
      const index = new FieldIndex(field);
      for (const [key, { entry }] of this.#byKey) index.add(key, entry.data);
      this.#indexes.set(field, index);
    }
    return this.#indexes.get(field);
  }

  /** The keys that may match, in order: those of the narrowest index that applies, or else all in the view's range. */
  #candidates({ filters, selection }: View<T>): Iterable<string> {
    const indexed = filters.flatMap(({ field, value }) => this.#indexFor(field)?.keysWith(value) ?? []);
    if (indexed.length === 0) return this.#keysIn(selection);
    return sortKeys([...indexed.reduce((a, b) => a.size <= b.size ? a : b)]);
  }

  *#keysIn(selection: Selection): Generator<string> {
    this.#sortedKeys ??= new SortedList(compareKeys, sortKeys([...this.#byKey.keys()]));
    for (const { start, end } of partsOf(selection)) yield* this.#sortedKeys.between(start, end);
  }
}
