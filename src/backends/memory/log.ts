import { Buffer } from "node:buffer";
import type { KeyRange } from "../../resource/selection.ts";
import { compareKeys } from "../../resource/text.ts";
import type { Head, Log, LoggedChange, Version } from "../embedded/log.ts";
import { countWhile, SortedKeys } from "./sorted_keys.ts";

/** All that is known of a key: its changes since the last compaction, and the version that they started from. */
interface Timeline {
  base: Version | undefined;
  changes: LoggedChange[];
}

/** Nothing in a write can fail part-way here, so there is nothing to roll back. */
export class MemoryLog implements Log {
  readonly #head: Head = { revision: 1, compacted: 1, historyBytes: 0 };
  readonly #timelines = new Map<string, Timeline>();
  readonly #keys = new SortedKeys();
  #changes: LoggedChange[] = [];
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

  *changesAfter(revision: number): Generator<LoggedChange> {
    for (let at = countUpTo(this.#changes, revision); at < this.#changes.length; at++) yield this.#changes[at];
  }

  expiredKeys(now: number, limit: number): string[] {
    const expired = countWhile(this.#expiring, (version) => version.expiresAt! <= now);
    return this.#expiring.slice(0, Math.min(expired, limit)).map(({ key }) => key);
  }

  append(change: LoggedChange): void {
    const { key, before, after } = change;
    if (!this.#timelines.has(key)) {
      this.#timelines.set(key, { base: undefined, changes: [] });
      this.#keys.add(key);
    }
    this.#timelines.get(key)!.changes.push(change);
    this.#changes.push(change);
    if (before?.expiresAt != null) this.#expiring.splice(this.#placeAmongExpiring(before), 1);
    if (after?.expiresAt != null) this.#expiring.splice(this.#placeAmongExpiring(after), 0, after);
  }

  forget(revision: number): number {
    const dropped = this.#changes.splice(0, countUpTo(this.#changes, revision));
    const keysBefore = this.#timelines.size;
    for (const key of new Set(dropped.map((change) => change.key))) {
      const timeline = this.#timelines.get(key)!;
      timeline.base = timeline.changes.splice(0, countUpTo(timeline.changes, revision)).at(-1)!.after;
      if (!timeline.base && timeline.changes.length === 0) this.#timelines.delete(key);
    }
    if (this.#timelines.size < keysBefore) this.#keys.retain((key) => this.#timelines.has(key));
    return dropped.reduce((bytes, { before }) => bytes + (before ? Buffer.byteLength(before.value) : 0), 0);
  }

  close(): void {
    this.#timelines.clear();
    this.#keys.retain(() => false);
    this.#changes = [];
    this.#expiring.length = 0;
  }

  #versionAt(key: string, revision: number): Version | undefined {
    const timeline = this.#timelines.get(key);
    const applied = timeline ? countUpTo(timeline.changes, revision) : 0;
    return applied === 0 ? timeline?.base : timeline!.changes[applied - 1].after;
  }

  /** Each put has a revision of its own, which breaks ties. */
  #placeAmongExpiring({ expiresAt, revision }: Version): number {
    return countWhile(this.#expiring, (other) => (other.expiresAt! - expiresAt! || other.revision - revision) < 0);
  }
}

function countUpTo(changes: readonly LoggedChange[], revision: number): number {
  return countWhile(changes, (change) => change.revision <= revision);
}
