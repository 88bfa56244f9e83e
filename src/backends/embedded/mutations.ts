import { Buffer } from "node:buffer";
import type { Delete, DeleteManyReply, Put, Write, WriteReply } from "../../backend.ts";
import { meets } from "../../record.ts";
import type { KeyRange } from "../../resource/selection.ts";
import { type Head, type Log, toRecord, type Version } from "./log.ts";

const SCAN_BATCH = 1000;

/** Applies writes to the log inside one transaction. Each write that changes something gets a revision of its own. */
export class Mutations {
  constructor(private readonly log: Log, private readonly head: Head, private readonly now: number) {}

  /** Applies a put or delete, if its precondition holds. */
  write(write: Write): WriteReply {
    const before = this.log.current(write.key);
    const record = before && toRecord(before);
    const applied = meets(record, write.expect) &&
      (write.type === "put" ? this.#fenceHolds(write) : record !== undefined);
    if (applied) {
      const revision = ++this.head.revision;
      this.#change(write.key, before, write.type === "put" ? this.#versionOf(write, revision, before) : undefined);
    }
    return {
      applied,
      revision: String(this.head.revision),
      record: applied && write.type === "put" ? undefined : record,
    };
  }

  /** Deletes a range, or those of the listed keys whose preconditions hold, in one revision. */
  deleteMany(target: KeyRange | readonly Delete[]): DeleteManyReply {
    const count = this.#deleteTogether("start" in target ? this.#versionsIn(target) : this.#versionsExpected(target));
    return { count, revision: String(this.head.revision) };
  }

  /** Deletes every key whose TTL has run out. */
  expire(): void {
    for (let keys; (keys = this.log.expiredKeys(this.now, SCAN_BATCH)).length > 0;) {
      this.deleteMany(keys.map((key) => ({ type: "delete", key })));
    }
  }

  #deleteTogether(versions: Iterable<Version>): number {
    let count = 0;
    for (const version of versions) {
      if (count++ === 0) this.head.revision++;
      this.#change(version.key, version, undefined);
    }
    return count;
  }

  *#versionsIn(range: KeyRange): Generator<Version> {
    const at = this.head.revision;
    let after: string | undefined;
    while (true) {
      const versions = this.log.scan(range, at, SCAN_BATCH, { after });
      yield* versions;
      if (versions.length < SCAN_BATCH) return;
      after = versions[SCAN_BATCH - 1].key;
    }
  }

  *#versionsExpected(deletes: readonly Delete[]): Generator<Version> {
    for (const { key, expect } of deletes) {
      const version = this.log.current(key);
      if (version && meets(toRecord(version), expect)) yield version;
    }
  }

  /** Whether no key in the put's fence range was written after the fence's revision. */
  #fenceHolds({ fence }: Put): boolean {
    return !fence || [...this.#versionsIn(fence.range)].every(({ revision }) => revision <= Number(fence.revision));
  }

  #versionOf({ key, value, ttl }: Put, revision: number, before: Version | undefined): Version {
    if (ttl === "keep") return { key, value, revision, expiresAt: before?.expiresAt ?? null };
    return { key, value, revision, expiresAt: ttl === undefined ? null : Math.ceil(this.now + ttl * 1000) };
  }

  #change(key: string, before: Version | undefined, after: Version | undefined): void {
    if (before) this.head.historyBytes += Buffer.byteLength(before.value);
    this.log.append({ key, revision: this.head.revision, before, after });
  }
}
