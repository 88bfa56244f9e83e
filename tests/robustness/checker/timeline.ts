import { type Change, groupOf, type Seen, type Value, type View } from "../history.ts";

/** The true state of every key at every revision. */
export class Timeline {
  readonly changes: readonly Change[];
  readonly #byKey: Map<string, Change[]>;
  readonly #byGroup: Map<string, Change[]>;
  readonly #byTag: Map<string | undefined, Change[]>;
  readonly #keysByGroup: Map<string, string[]>;

  /** The `excused` changes are part of the state, but are not held against the write whose tag they have. */
  constructor(changes: readonly Change[], excused: readonly Change[] = []) {
    this.changes = changes;
    this.#byKey = Map.groupBy(changes, ({ key }) => key);
    this.#byGroup = Map.groupBy(changes, ({ key }) => groupOf(key));
    this.#byTag = Map.groupBy(changes.filter((change) => !excused.includes(change)), ({ value }) => value?.tag);
    this.#keysByGroup = Map.groupBy(this.#byKey.keys(), groupOf);
  }

  /** The changes to a view's key or group, whatever their color. */
  changesIn({ key, group = "" }: View): readonly Change[] {
    return (key === undefined ? this.#byGroup.get(group) : this.#byKey.get(key)) ?? [];
  }

  tagged(tag: string): readonly Change[] {
    return this.#byTag.get(tag) ?? [];
  }

  /** The change that was in force at a revision. Before its first, a key counts as deleted at revision 0. */
  at(key: string, revision: number): Change {
    const versions = this.#byKey.get(key) ?? [];
    return versions[countUpTo(versions, revision) - 1] ?? { key, revision: 0 };
  }

  before({ key, revision }: Change): Change {
    return this.at(key, revision - 1);
  }

  /** The change that a revision made to a key, if it made one. */
  exactly(key: string, revision: number): Change | undefined {
    const change = this.at(key, revision);
    return change.revision === revision ? change : undefined;
  }

  holds({ key, revision, value }: Seen): boolean {
    return sameValue(this.exactly(key, revision)?.value, value);
  }

  /** The first revision from `from` to `to` that passes a test, which depends only on the state of `view`. */
  firstWhere(view: View, from: number, to: number, test: (revision: number) => boolean): number | undefined {
    if (from > to) return undefined;
    if (test(from)) return from;
    const changes = this.changesIn(view);
    for (let i = countUpTo(changes, from); i < changes.length && changes[i].revision <= to; i++) {
      if (test(changes[i].revision)) return changes[i].revision;
    }
  }

  snapshot(view: View, revision: number): Change[] {
    const keys = view.key === undefined ? this.#keysByGroup.get(view.group ?? "") ?? [] : [view.key];
    return keys.map((key) => this.at(key, revision)).filter((state) => isInView(view, state));
  }
}

export function isInView(view: View, { key, value }: Change): boolean {
  const hasKey = view.key === undefined ? (view.group ?? "") === groupOf(key) : view.key === key;
  return value !== undefined && hasKey && (view.color ?? value.color) === value.color;
}

export function sameValue(a: Value | undefined, b: Value | undefined): boolean {
  if (!a || !b) return a === b;
  return a.tag === b.tag && a.color === b.color && a.parent === b.parent && a.count === b.count;
}

/** How many of the sorted changes are at or before a revision. */
export function countUpTo(changes: readonly Change[], revision: number): number {
  let low = 0, high = changes.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (changes[middle].revision <= revision) low = middle + 1;
    else high = middle;
  }
  return low;
}
