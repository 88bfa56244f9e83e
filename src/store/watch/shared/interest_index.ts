import type { Change } from "../../../backend.ts";
import { partsOf } from "../../../resource/selection.ts";
import type { Interest } from "./interest.ts";

interface Reader {
  readonly interest: Interest;
}

/** The readers that have one selection and one field, by the value that each wants. */
interface Group<R> {
  readonly interest: Interest;
  readonly byValue: Map<unknown, Set<R>>;
}

/** Finds the readers that a change concerns, in a time that does not depend on how many others there are. */
export class InterestIndex<R extends Reader> {
  readonly all = new Set<R>();
  /** Every key of a selection starts with the start of one of its parts. */
  readonly #groupsByPrefix = new Map<string, Map<string, Group<R>>>();
  /** How many of the prefixes have each length. */
  readonly #lengths = new Map<number, number>();

  add(reader: R): void {
    const { interest } = reader;
    this.all.add(reader);
    for (const { start } of partsOf(interest.selection)) {
      if (!this.#groupsByPrefix.has(start)) this.#countLength(start.length, 1);
      const groups = getOrAdd(this.#groupsByPrefix, start, () => new Map<string, Group<R>>());
      const { byValue } = getOrAdd(groups, groupName(interest), () => ({ interest, byValue: new Map() }));
      getOrAdd(byValue, interest.value, () => new Set<R>()).add(reader);
    }
  }

  delete(reader: R): void {
    const { interest } = reader;
    if (!this.all.has(reader)) return;
    this.all.delete(reader);
    const name = groupName(interest);
    for (const { start } of partsOf(interest.selection)) {
      const groups = this.#groupsByPrefix.get(start)!;
      const { byValue } = groups.get(name)!;
      const readers = byValue.get(interest.value)!;
      readers.delete(reader);
      if (readers.size === 0) byValue.delete(interest.value);
      if (byValue.size === 0) groups.delete(name);
      if (groups.size > 0) continue;
      this.#groupsByPrefix.delete(start);
      this.#countLength(start.length, -1);
    }
  }

  concernedBy(change: Change): R[] {
    const { key } = change;
    const found: R[] = [];
    for (const length of this.#lengths.keys()) {
      const groups = length <= key.length ? this.#groupsByPrefix.get(key.slice(0, length)) : undefined;
      for (const { interest, byValue } of groups?.values() ?? []) {
        if (!interest.selection.matches(key)) continue;
        const values = interest.field?.valuesIn(change) ?? "any";
        for (const value of values === "any" ? byValue.keys() : new Set(values)) {
          for (const reader of byValue.get(value) ?? []) found.push(reader);
        }
      }
    }
    return found;
  }

  #countLength(length: number, step: number): void {
    const count = (this.#lengths.get(length) ?? 0) + step;
    if (count === 0) this.#lengths.delete(length);
    else this.#lengths.set(length, count);
  }
}

function groupName({ selection, field }: Interest): string {
  return field ? `${field.id} ${selection.signature}` : selection.signature;
}

function getOrAdd<K, V>(map: Map<K, V>, key: K, make: () => V): V {
  if (!map.has(key)) map.set(key, make());
  return map.get(key)!;
}
