import type { Revision } from "../../../ordering/revision.ts";
import type { StoredRecord } from "../../backend.ts";
import { CorruptError } from "../../errors.ts";
import { sortKeys } from "../../resource/text.ts";
import type { Entry } from "../api/entry.ts";
import { tryDecode } from "../layout/layout.ts";
import type { View } from "../read/view.ts";
import { FieldIndex } from "./field_index.ts";
import { freezeDeep, frozen } from "./freeze.ts";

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
  #sortedKeys: string[] | undefined;

  constructor(view: View<T>, indexedFields: readonly string[]) {
    this.#view = view;
    this.#indexes = new Map(indexedFields.map((field) => [field, new FieldIndex(field)]));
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

  list(view: View<T>): Entry<T>[] {
    const { selection } = view;
    for (const [key, error] of this.#corrupt) if (selection.matches(key)) view.report(error);
    const entries = [];
    for (const key of this.#candidates(view)) {
      if (!selection.matches(key)) continue;
      const cached = this.#byKey.get(key)!;
      if (view.passes(cached.entry)) entries.push(this.#entryForReader(cached));
    }
    return entries;
  }

  /** Makes a key hold `record`, or nothing. */
  set(key: string, record: StoredRecord | undefined): void {
    const old = this.#byKey.get(key);
    if (old) {
      if (this.#byId.get(old.entry.id) === old) this.#byId.delete(old.entry.id);
      for (const index of this.#indexes.values()) index.remove(key, old.entry.data);
    }
    this.#corrupt.delete(key);

    const cached = record && this.#toCached(record);
    if (!old !== !cached) this.#sortedKeys = undefined;
    if (!cached) return void this.#byKey.delete(key);
    this.#byKey.set(key, cached);
    if (this.#isKeyOf(cached.entry.id, key)) this.#byId.set(cached.entry.id, cached);
    for (const index of this.#indexes.values()) index.add(key, cached.entry.data);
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

  /** The keys that may match, in order: those of the narrowest index that applies, or else all. */
  #candidates({ filters }: View<T>): string[] {
    const indexed = filters.flatMap(({ field, value }) => this.#indexes.get(field)?.keysWith(value) ?? []);
    if (indexed.length === 0) return this.#sortedKeys ??= sortKeys([...this.#byKey.keys()]);
    return sortKeys([...indexed.reduce((a, b) => a.size <= b.size ? a : b)]);
  }
}
