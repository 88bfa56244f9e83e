import type { KeyRange } from "../../resource/selection.ts";
import { compareKeys } from "../../resource/text.ts";
import { partitionPoint, SortedList } from "../../sorted_list.ts";
import { addToHistory } from "../embedded/history.ts";
import type { ChangeHeader, Head, HistorySize, Log, LoggedChange, Version } from "../embedded/log.ts";

/** One key's changes since the last compaction, and the version that it had before them. */
interface KeyHistory {
  base: Version | undefined;
  changes: LoggedChange[];
}

/** A log in memory. A write cannot fail part-way here, so there is no rollback. */
export class MemoryLog implements Log {
  readonly #head: Head = { revision: 1, compacted: 1, valueBytes: 0, keyBytes: 0 };
  readonly #histories = new Map<string, KeyHistory>();
  readonly #keys = new SortedList(compareKeys);
  #changes: LoggedChange[] = [];
  /** The id of the first of `#changes`. */
  #firstId = 0;
  /** The current versions that expire. */
  readonly #expiring = new SortedList(compareExpiries);

  read<R>(work: (head: Head) => R): R {
    return work(this.#head);
  }

  write<R>(work: (head: Head) => R): R {
    return work(this.#head);
  }

  current(key: string): Version | undefined {
    return this.#versionAt(key, Infinity);
  }

  scan(range: KeyRange, at: number, limit: number, { after }: { after?: string } = {}): Version[] {
    const versions = [];
    const start = after !== undefined && compareKeys(after, range.start) > 0 ? after : range.start;
    for (const key of this.#keys.between(start, range.end)) {
      const version = key === after ? undefined : this.#versionAt(key, at);
      if (version && versions.push(version) === limit) break;
    }
    return versions;
  }

  count(range: KeyRange, at: number, after?: string): number {
    return this.scan(range, at, Infinity, { after }).length;
  }

  *headersAfter(revision: number, last?: ChangeHeader): Generator<ChangeHeader> {
    const first = last ? last.id + 1 - this.#firstId : countUpTo(this.#changes, revision);
    for (let at = first; at < this.#changes.length; at++) {
      const { key, revision } = this.#changes[at];
      yield { id: this.#firstId + at, key, revision };
    }
  }

  load({ id }: ChangeHeader): LoggedChange {
    return this.#changes[id - this.#firstId];
  }

  expiredKeys(now: number, limit: number): string[] {
    const keys = [];
    for (const { key, expiresAt } of this.#expiring) {
      if (expiresAt! > now || keys.length === limit) break;
      keys.push(key);
    }
    return keys;
  }

  append(change: LoggedChange): void {
    const { key, before, after } = change;
    if (!this.#histories.has(key)) {
      this.#histories.set(key, { base: undefined, changes: [] });
      this.#keys.add(key);
    }
    this.#histories.get(key)!.changes.push(change);
    this.#changes.push(change);
    if (before?.expiresAt != null) this.#expiring.delete(before);
    if (after?.expiresAt != null) this.#expiring.add(after);
  }

  compact(revision: number): HistorySize {
    const dropped = this.#changes.splice(0, countUpTo(this.#changes, revision));
    this.#firstId += dropped.length;
    for (const key of new Set(dropped.map((change) => change.key))) {
      const history = this.#histories.get(key)!;
      history.base = history.changes.splice(0, countUpTo(history.changes, revision)).at(-1)!.after;
      if (history.base || history.changes.length > 0) continue;
      this.#histories.delete(key);
      this.#keys.delete(key);
    }
    const size = { valueBytes: 0, keyBytes: 0 };
    for (const change of dropped) addToHistory(size, change);
    return size;
  }

  close(): void {
    this.#histories.clear();
    this.#keys.clear();
    this.#changes = [];
    this.#expiring.clear();
  }

  #versionAt(key: string, revision: number): Version | undefined {
    const history = this.#histories.get(key);
    const applied = history ? countUpTo(history.changes, revision) : 0;
    return applied === 0 ? history?.base : history!.changes[applied - 1].after;
  }
}

/** The soonest first. The revision breaks ties, and within a transaction the key does. */
function compareExpiries(a: Version, b: Version): number {
  return a.expiresAt! - b.expiresAt! || a.revision - b.revision || compareKeys(a.key, b.key);
}

function countUpTo(changes: readonly LoggedChange[], revision: number): number {
  return partitionPoint(changes, (change) => change.revision <= revision);
}
