import type {
  CommitReply,
  Delete,
  DeleteManyReply,
  DeleteSelectedReply,
  DeleteSelectedRequest,
  KeyCondition,
  Put,
  RangeCondition,
  TransactionRequest,
  ValueCondition,
  Write,
  WriteReply,
} from "../../backend.ts";
import { meets, valueStartsWith } from "../../record.ts";
import type { KeyRange, Selection } from "../../resource/selection.ts";
import { addToHistory } from "./history.ts";
import { type Head, type Log, toRecord, type Version } from "./log.ts";

const SCAN_BATCH = 1000;

/** Applies writes to the log inside one transaction. Each write that changes something gets a revision of its own. */
export class Mutations {
  /** How many changes it has made. */
  changeCount = 0;

  constructor(private readonly log: Log, private readonly head: Head, private readonly now: number) {}

  /** Applies a put or delete, if its precondition holds. */
  write(write: Write): WriteReply {
    const before = this.log.current(write.key);
    const record = before && toRecord(before);
    const applied = meets(record, write.expect) &&
      (write.type === "put" ? !write.fence || this.holds(write.fence) : record !== undefined);
    if (applied) {
      this.head.revision++;
      this.#apply(write, before);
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

  /** Deletes the keys of some selections in one revision, if the conditions hold. */
  deleteSelected({ conditions, selections }: DeleteSelectedRequest): DeleteSelectedReply {
    const applied = conditions.every((condition) => this.holds(condition));
    const count = applied ? this.#deleteTogether(this.#versionsSelected(selections)) : 0;
    return { applied, count, revision: String(this.head.revision) };
  }

  /** Applies a transaction's writes in one revision, if its conditions hold. */
  commit({ conditions, writes }: TransactionRequest): CommitReply {
    const applied = conditions.every((condition) => this.holds(condition));
    if (applied) {
      this.head.revision++;
      for (const write of writes) this.#apply(write, this.log.current(write.key));
    }
    return { applied, revision: String(this.head.revision) };
  }

  holds(condition: KeyCondition | RangeCondition | ValueCondition): boolean {
    if ("key" in condition) {
      const version = this.log.current(condition.key);
      return meets(version && toRecord(version), condition.expect);
    }
    if ("valuePrefix" in condition) {
      const versions = [...this.#versionsIn(condition.range)];
      return versions.length > 0 && versions.every(({ value }) => valueStartsWith(value, condition.valuePrefix));
    }
    for (const { revision } of this.#versionsIn(condition.range, true)) {
      if (revision > Number(condition.revision)) return false;
    }
    return true;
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

  *#versionsIn(range: KeyRange, keysOnly = false): Generator<Version> {
    const at = this.head.revision;
    let after: string | undefined;
    while (true) {
      const versions = this.log.scan(range, at, SCAN_BATCH, { after, keysOnly });
      yield* versions;
      if (versions.length < SCAN_BATCH) return;
      after = versions[SCAN_BATCH - 1].key;
    }
  }

  *#versionsSelected(selections: readonly Selection[]): Generator<Version> {
    for (const selection of selections) {
      if (selection.exact) yield* this.#versionsIn(selection);
      else {for (const { key } of this.#versionsIn(selection, true)) {
          if (selection.matches(key)) yield this.log.current(key)!;
        }}
    }
  }

  *#versionsExpected(deletes: readonly Delete[]): Generator<Version> {
    for (const { key, expect } of deletes) {
      const version = this.log.current(key);
      if (version && meets(toRecord(version), expect)) yield version;
    }
  }

  #apply(write: Write, before: Version | undefined): void {
    this.#change(write.key, before, write.type === "put" ? this.#versionOf(write, before) : undefined);
  }

  #versionOf({ key, value, ttl }: Put, before: Version | undefined): Version {
    const { revision } = this.head;
    if (ttl === "keep") return { key, value, revision, expiresAt: before?.expiresAt ?? null };
    return { key, value, revision, expiresAt: ttl === undefined ? null : Math.ceil(this.now + ttl * 1000) };
  }

  #change(key: string, before: Version | undefined, after: Version | undefined): void {
    const change = { key, revision: this.head.revision, before, after };
    addToHistory(this.head, change);
    this.log.append(change);
    this.changeCount++;
  }
}
