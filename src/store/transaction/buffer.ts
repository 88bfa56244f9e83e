import { quote } from "../../../ordering/quote.ts";
import type { CommitReply, GetReply, GetRequest, StoredRecord, Write, WriteReply } from "../../backend.ts";
import { InvalidError } from "../../errors.ts";
import { meets } from "../../record.ts";
import { etagOfRevision } from "../../resource/etag.ts";
import { partsOf, type Selection } from "../../resource/selection.ts";
import { compareKeys, sortKeys } from "../../resource/text.ts";
import { SortedList } from "../../sorted_list.ts";
import type { ReadOptions } from "../api/call_options.ts";
import type { Entry, Page } from "../api/entry.ts";
import type { Storage } from "../session/context.ts";
import type { Call, Session } from "../session/session.ts";
import { OpenCalls } from "./open_calls.ts";
import { Snapshot } from "./snapshot.ts";

/** The revision of what has not been committed. */
const UNCOMMITTED = "0";
const READS = ["get", "find", "query", "count"];

/** A key as the transaction leaves it. */
interface BufferedWrite {
  /** Absent if the key was created and then deleted. */
  readonly write: Write | undefined;
  readonly record: StoredRecord | undefined;
}

/** The storage of one run of a transaction: its writes, kept in memory, over its snapshot. */
export class TransactionBuffer implements Storage {
  readonly snapshot: Snapshot;
  readonly #buffered = new Map<string, BufferedWrite>();
  /** The keys of `#buffered`, once a query has needed them. */
  #sortedKeys: SortedList<string> | undefined;
  readonly #session: Session;
  readonly #call: Call;
  readonly #calls = new OpenCalls();
  /** The entries that were handed out before they had a revision. */
  readonly #uncommitted: { readonly entry: Entry<unknown>; readonly isDeleted: boolean }[] = [];
  #puts = 0;
  #hasEnded = false;

  constructor(session: Session, call: Call) {
    this.#session = session;
    this.#call = call;
    this.snapshot = new Snapshot(session, call);
  }

  get writes(): Write[] {
    return [...this.#buffered.values()].flatMap(({ write }) => write ?? []);
  }

  /** What the transaction has made of each selected key that it has written: a record, or nothing. */
  writtenIn(selection: Selection): Map<string, StoredRecord | undefined> {
    this.#sortedKeys ??= new SortedList(compareKeys, sortKeys([...this.#buffered.keys()]));
    const written = new Map<string, StoredRecord | undefined>();
    for (const { start, end } of partsOf(selection)) {
      for (const key of this.#sortedKeys.between(start, end)) {
        if (selection.matches(key)) written.set(key, this.#buffered.get(key)!.record);
      }
    }
    return written;
  }

  run<R>(operation: string, options: ReadOptions, body: (call: Call) => Promise<R>): Promise<R> {
    const work = async () => {
      this.#checkOpen(operation);
      this.#session.begin(operation, options);
      return this.#noteEntries(operation, await body(this.#call));
    };
    return this.#hasEnded ? work() : this.#calls.add(work(), !READS.includes(operation));
  }

  async get(call: Call, { key, withTtl }: GetRequest): Promise<GetReply> {
    const stored = this.#buffered.has(key) ? undefined : await this.snapshot.get(key);
    const { write, record } = this.#buffered.get(key) ?? { write: undefined, record: stored };
    const revision = this.snapshot.revision ?? UNCOMMITTED;
    if (!withTtl || !record?.expires) return { revision, record };
    if (write?.type === "put" && typeof write.ttl === "number") return { revision, record, ttl: write.ttl };
    // Only the present has a remaining TTL. If the entry has changed since, the transaction runs again anyway.
    return { revision, record, ttl: (await this.#session.get(call, { key, withTtl })).ttl ?? 0 };
  }

  async write(_call: Call, write: Write): Promise<WriteReply> {
    const { key, expect } = write;
    // A plain save depends on nothing, and so reads nothing.
    const reads = write.type === "delete" || (expect !== undefined && !this.#buffered.has(key));
    const stored = reads ? await this.snapshot.get(key) : undefined;
    this.#checkOpen("write");
    const { write: earlier, record } = this.#buffered.get(key) ?? { write: undefined, record: stored };
    const revision = UNCOMMITTED;
    if (!meets(record, expect) || (write.type === "delete" && !record)) return { applied: false, revision, record };

    if (write.type === "delete") {
      this.#set(key, { write: stored && { type: "delete", key }, record: undefined });
      return { applied: true, revision, record };
    }
    const { value } = write, etag = `uncommitted-${++this.#puts}`;
    const ttl = write.ttl === "keep" && earlier?.type === "put" ? earlier.ttl : write.ttl;
    const expires = ttl === "keep" ? record!.expires : ttl !== undefined;
    this.#set(key, {
      write: { type: "put", key, value, ttl },
      record: { key, value, revision, etag, expires },
    });
    return { applied: true, revision, etag };
  }

  /** Reads what it takes to delete keys that a listing has found. The result buffers the deletions, and cannot fail. */
  async prepareDeletes(keys: readonly string[]): Promise<() => void> {
    // A key that the transaction has written needs deleting only if it was there before.
    const own = keys.filter((key) => this.#buffered.has(key));
    const stored = await Promise.all(own.map((key) => this.snapshot.get(key)));
    const created = new Set(own.filter((_, i) => !stored[i]));
    return () => {
      for (const key of keys) {
        this.#set(key, { write: created.has(key) ? undefined : { type: "delete", key }, record: undefined });
      }
    };
  }

  /** Runs the user's function, and every call that it started, to the end. */
  async runFunction<R>(run: () => R | PromiseLike<R>): Promise<R> {
    const result = await run();
    await this.#calls.finish();
    return result;
  }

  end(): void {
    this.#hasEnded = true;
  }

  /** Gives the entries that were handed out their real revision and ETag, unless a later write replaced them. */
  onCommitted({ revision, etag = etagOfRevision(revision) }: CommitReply): void {
    const committed = new Set([...this.#buffered.values()].map(({ record }) => record?.etag));
    for (const { entry, isDeleted } of this.#uncommitted) {
      if (!isDeleted && !committed.has(entry.etag)) continue;
      // The caller may have frozen it.
      if (Reflect.set(entry, "revision", revision) && !isDeleted) entry.etag = etag;
    }
  }

  #set(key: string, write: BufferedWrite): void {
    this.#buffered.set(key, write);
    this.#sortedKeys?.add(key);
  }

  #noteEntries<R>(operation: string, result: R): R {
    const entries = operation === "query" ? (result as Page<unknown>).items : [result as Entry<unknown> | undefined];
    for (const entry of entries) {
      if (entry?.revision === UNCOMMITTED) this.#uncommitted.push({ entry, isDeleted: operation === "delete" });
    }
    return result;
  }

  #checkOpen(operation: string): void {
    if (!this.#hasEnded) return;
    throw new InvalidError(
      `The transaction has ended, so its ${quote(operation)} came too late; await every call in it`,
    );
  }
}
