import type { Revision } from "../../../ordering/revision.ts";
import type { Expectation, RangeCondition, StoredRecord, TransactionRequest } from "../../backend.ts";
import { CompactedError } from "../../errors.ts";
import { type KeyRange, selectKey } from "../../resource/selection.ts";
import { type Listing, pages, type RecordPage } from "../read/pages.ts";
import type { Call, Session } from "../session/session.ts";
import { unchanged } from "../write/read_modify_write.ts";

/** What one run of a transaction reads, all at one revision, and what must still hold for its answers to be true. */
export class Snapshot {
  /** Fixed by the first read. */
  revision: Revision | undefined;
  /** The revision left the history before the run was over. */
  wasCompacted = false;
  /** Whether the backend lists in the order of the keys. It is unknown until it has listed a record. */
  isInKeyOrder: boolean | undefined;
  readonly #session: Session;
  readonly #call: Call;
  readonly #records = new Map<string, Promise<StoredRecord | undefined>>();
  readonly #expectations = new Map<string, Expectation>();
  readonly #ranges = new Map<string, RangeCondition>();
  /** The keys that were read by name. */
  readonly #keys = new Set<string>();
  #firstRead: Promise<void> | undefined;

  constructor(session: Session, call: Call) {
    this.#session = session;
    this.#call = call;
  }

  get conditions(): TransactionRequest["conditions"] {
    return [...this.#ranges.values(), ...[...this.#expectations].map(([key, expect]) => ({ key, expect }))];
  }

  /** The keys that were read, and the first of each range. Transactions that share one of these contend. */
  get subjects(): string[] {
    return [...this.#keys, ...[...this.#ranges.values()].map(({ range }) => range.start)];
  }

  /** Reads a key, once, and depends on it. */
  get(key: string): Promise<StoredRecord | undefined> {
    const reading = this.#records.get(key) ?? this.#read(key);
    this.#records.set(key, reading);
    reading.catch(() => this.#records.delete(key));
    return reading;
  }

  /** Lists records. The caller says what it depends on. */
  async *pages(listing: Listing): AsyncGenerator<RecordPage> {
    while (this.revision === undefined && this.#firstRead) await this.#firstRead;
    let onFirstRead: (() => void) | undefined;
    if (this.revision === undefined) this.#firstRead = new Promise((resolve) => onFirstRead = resolve);
    try {
      for await (const page of pages(this.#session, this.#call, { ...listing, at: this.revision })) {
        this.revision ??= page.revision;
        if (page.records.length > 0) this.isInKeyOrder = page.records[0].position === undefined;
        onFirstRead?.();
        yield page;
      }
    } catch (error) {
      this.wasCompacted ||= error instanceof CompactedError;
      throw error;
    } finally {
      if (onFirstRead) this.#firstRead = undefined;
      onFirstRead?.();
    }
  }

  /** Depends on a range gaining and changing no key. A deletion leaves no trace there, so it needs `dependOnKey`. */
  dependOnRange(range: KeyRange): void {
    this.#ranges.set(`${range.start}\0${range.end}`, { range, revision: this.revision! });
  }

  dependOnKey(key: string): void {
    if (!this.#expectations.has(key)) this.#expectations.set(key, {});
  }

  async #read(key: string): Promise<StoredRecord | undefined> {
    let record: StoredRecord | undefined;
    for await (const { records } of this.pages({ selection: selectKey(key), wanted: 2 })) {
      if ((record = records[0])) break;
    }
    this.#keys.add(key);
    this.#expectations.set(key, record ? unchanged(record) : "absent");
    return record;
  }
}
