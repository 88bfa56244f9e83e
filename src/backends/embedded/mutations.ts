import { Buffer } from "node:buffer";
import type { Delete, DeleteManyReply, Put, Write, WriteReply } from "../../backend.ts";
import { meets } from "../../record.ts";
import type { KeyRange } from "../../resource/selection.ts";
import type { Head, Log, Version } from "./log.ts";
import { toRecord } from "./records.ts";

const STEP = 1000;

/** The writes of one transaction. Each that changes something gets a revision of its own. */
export class Mutations {
  constructor(private readonly log: Log, private readonly head: Head, private readonly now: number) {}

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

  deleteMany(target: KeyRange | readonly Delete[]): DeleteManyReply {
    const count = this.#deleteTogether("start" in target ? this.#versionsIn(target) : this.#versionsExpected(target));
    return { count, revision: String(this.head.revision) };
  }

  expire(): void {
    for (let keys; (keys = this.log.expiredKeys(this.now, STEP)).length > 0;) {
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
      const versions = this.log.scan(range, at, STEP, { after });
      yield* versions;
      if (versions.length < STEP) return;
      after = versions[STEP - 1].key;
    }
  }

  *#versionsExpected(deletes: readonly Delete[]): Generator<Version> {
    for (const { key, expect } of deletes) {
      const version = this.log.current(key);
      if (version && meets(toRecord(version), expect)) yield version;
    }
  }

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
