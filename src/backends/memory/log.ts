import type { KeyRange } from "../../resource/selection.ts";
import { compareKeys } from "../../resource/text.ts";
import { addToHistory } from "../embedded/history.ts";
import type { ChangeHeader, Head, HistorySize, Log, LoggedChange, Version } from "../embedded/log.ts";
import { partitionPoint, SortedKeys } from "./sorted_keys.ts";

/** One key's changes since the last compaction, and the version that it had before them. */
interface KeyHistory {
  base: Version | undefined;
  changes: LoggedChange[];
}

/** A log in memory. A write cannot fail part-way here, so there is no rollback. */
export class MemoryLog implements Log {
  readonly #head: Head = { revision: 1, compacted: 1, valueBytes: 0, keyBytes: 0 };
  readonly #histories = new Map<string, KeyHistory>();
  readonly #keys = new SortedKeys();
  #changes: LoggedChange[] = [];
  /** The id of the first of `#changes`. */
  #firstId = 0;
  /** The current versions that expire, the soonest first. */
  readonly #expiring: Version[] = [];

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
    const expired = partitionPoint(this.#expiring, (version) => version.expiresAt! <= now);
    return this.#expiring.slice(0, Math.min(expired, limit)).map(({ key }) => key);
  }

  append(change: LoggedChange): void {
    const { key, before, after } = change;
    if (!this.#histories.has(key)) {
      this.#histories.set(key, { base: undefined, changes: [] });
      this.#keys.add(key);
    }
    this.#histories.get(key)!.changes.push(change);
    this.#changes.push(change);
    if (before?.expiresAt != null) this.#expiring.splice(this.#expiryIndexOf(before), 1);
    if (after?.expiresAt != null) this.#expiring.splice(this.#expiryIndexOf(after), 0, after);
  }

  compact(revision: number): HistorySize {
    const dropped = this.#changes.splice(0, countUpTo(this.#changes, revision));
    this.#firstId += dropped.length;
    const keysBefore = this.#histories.size;
    for (const key of new Set(dropped.map((change) => change.key))) {
      const history = this.#histories.get(key)!;
      history.base = history.changes.splice(0, countUpTo(history.changes, revision)).at(-1)!.after;
      if (!history.base && history.changes.length === 0) this.#histories.delete(key);
    }
    if (this.#histories.size < keysBefore) this.#keys.retain((key) => this.#histories.has(key));
    const size = { valueBytes: 0, keyBytes: 0 };
    for (const change of dropped) addToHistory(size, change);
    return size;
  }

  close(): void {
    this.#histories.clear();
    this.#keys.retain(() => false);
    this.#changes = [];
    this.#expiring.length = 0;
  }

  #versionAt(key: string, revision: number): Version | undefined {
    const history = this.#histories.get(key);
    const applied = history ? countUpTo(history.changes, revision) : 0;
    return applied === 0 ? history?.base : history!.changes[applied - 1].after;
  }

  /** Where a version belongs in `#expiring`. Its revision breaks ties, and within a transaction its key does. */
  #expiryIndexOf({ expiresAt, revision, key }: Version): number {
    return partitionPoint(
      this.#expiring,
      (other) => (other.expiresAt! - expiresAt! || other.revision - revision || compareKeys(other.key, key)) < 0,
    );
  }
}

function countUpTo(changes: readonly LoggedChange[], revision: number): number {
  return partitionPoint(changes, (change) => change.revision <= revision);
}
