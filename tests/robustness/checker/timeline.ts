import type { Change, Seen, Value, View } from "../history.ts";

/** The true state of every key at every revision. */
export class Timeline {
  readonly changes: readonly Change[];
  readonly #byKey: Map<string, Change[]>;

  constructor(changes: readonly Change[]) {
    this.changes = changes;
    this.#byKey = Map.groupBy(changes, ({ key }) => key);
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

  /** The first revision from `from` to `to` at which a key's state passes a test. */
  firstWhere(key: string, from: number, to: number, test: (state: Change) => boolean): number | undefined {
    if (from > to) return undefined;
    if (test(this.at(key, from))) return from;
    const versions = this.#byKey.get(key) ?? [];
    for (let i = countUpTo(versions, from); i < versions.length && versions[i].revision <= to; i++) {
      if (test(versions[i])) return versions[i].revision;
    }
  }

  snapshot(view: View, revision: number): Change[] {
    return [...this.#byKey.keys()].map((key) => this.at(key, revision)).filter((state) => isInView(view, state));
  }
}

export function isInView(view: View, { key, value }: Change): boolean {
  return value !== undefined && (view.key ?? key) === key && (view.color ?? value.color) === value.color;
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
