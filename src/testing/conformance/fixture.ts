import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Filter, FilterValue } from "../../resource/filter.ts";
import type { WatchOptions } from "../../store/api/call_options.ts";
import type { Entry, JsonObject, Page, WatchEvent } from "../../store/api/entry.ts";
import type { Collection, Store } from "../../store/api/store.ts";
import type { StoreOptions } from "../../store/api/store_options.ts";
import type { Committed, TransactionCollection } from "../../store/api/transaction.ts";
import { openStore } from "../../store/open_store.ts";
import type { ConformanceException, ConformanceOptions } from "./options.ts";
import { SpyBackend } from "./spy_backend.ts";
import { WatchReader } from "./watch_reader.ts";

const DEFAULT_TIMEOUT_MS = 30_000;
const POLL_MS = 20;

/** The two kinds of key that a case can run on. */
export type KeyKind = "resources" | "plain keys";
/** The data that the cases store. */
export type Doc = JsonObject & { n?: number };
/** A query of either kind. */
export type AnyQuery = { filters?: readonly Filter[] } & JsonObject;

/** One store that a case has opened. */
export interface Client {
  readonly store: Store<Doc>;
  /** The store itself, or a keyspace of it. */
  readonly items: Collection<Doc, AnyQuery>;
  readonly spy: SpyBackend;
}

/** What one case works with: a client, and helpers that build ids and queries for either kind of key. */
export class Fixture implements Client {
  /** A random name that sets this case's data apart from every other's. */
  readonly unique: string = `t${randomBytes(8).toString("hex")}`;
  readonly plane: string = `/planes/radius/${this.unique}`;
  readonly kind: KeyKind;
  readonly options: ConformanceOptions;
  readonly #clients: Client[] = [];

  private constructor(kind: KeyKind, options: ConformanceOptions) {
    this.kind = kind;
    this.options = options;
  }

  /** Runs one check on a new fixture, and closes every client that it opened. */
  static async run(
    kind: KeyKind,
    options: ConformanceOptions,
    check: (fixture: Fixture) => Promise<void>,
  ): Promise<void> {
    const fixture = new Fixture(kind, options);
    try {
      await fixture.connect();
      await check(fixture);
    } finally {
      await Promise.all(fixture.#clients.map(({ store }) => store.close()));
    }
  }

  get store(): Client["store"] {
    return this.#clients[0].store;
  }

  get items(): Client["items"] {
    return this.#clients[0].items;
  }

  get spy(): SpyBackend {
    return this.#clients[0].spy;
  }

  get timeoutMs(): number {
    return this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
  }

  /** The query that selects every `id(name)`. */
  get all(): AnyQuery {
    return this.group("main");
  }

  /** Opens another client of the same data. */
  async connect(options: StoreOptions = {}): Promise<Client> {
    const spy = new SpyBackend(await this.options.open());
    const store = await openStore<Doc>(spy, { timeoutMs: this.timeoutMs, ...options });
    const items = (this.kind === "resources" ? store : store.keyspace(this.unique)) as Client["items"];
    this.#clients.push({ store, items, spy });
    return { store, items, spy };
  }

  /** The id or key of a named entry in a group, which is a resource group or a key prefix. */
  id(name: string, group = "main"): string {
    if (this.kind === "plain keys") return `${group}/${name}`;
    return `${this.plane}/resourceGroups/${group}/providers/Test.Suite/things/${name}`;
  }

  /** An id that `all` does not select, in a group whose name starts with that of the main group. */
  outside(name: string): string {
    return this.id(name, "main2");
  }

  /** The query that selects a group. */
  group(group: string): AnyQuery {
    return this.kind === "plain keys" ? { prefix: group } : { rootScope: `${this.plane}/resourceGroups/${group}` };
  }

  /** The query `all`, with one filter. */
  where(field: string, value: FilterValue): AnyQuery {
    return { ...this.all, filters: [{ field, value }] };
  }

  /** Saves one entry for each name, in turn. */
  async seed(names: Iterable<string>, dataOf = (n: number): Doc => ({ n })): Promise<Entry<Doc>[]> {
    const entries: Entry<Doc>[] = [];
    for (const name of names) entries.push(await this.items.save(this.id(name), dataOf(entries.length)));
    return entries;
  }

  /** Runs a transaction over this case's kind of key. */
  transact<R>(
    run: (tx: TransactionCollection<Doc, AnyQuery>) => R | Promise<R>,
    client: Client = this,
  ): Promise<Committed<R>> {
    return client.store.transact((tx) => run((this.kind === "resources" ? tx : tx.keyspace(this.unique)) as never));
  }

  /** Makes a new revision without touching `all`. */
  async bumpRevision(): Promise<string> {
    return (await this.items.save(this.outside("tick"), {})).revision;
  }

  /** Follows continue tokens to the end. `between` runs after each page but the last. */
  async pages(query: AnyQuery, limit: number, between?: () => Promise<unknown>): Promise<Page<Doc>[]> {
    const pages = [await this.items.query(query, { limit })];
    for (let token; (token = pages.at(-1)!.continue);) {
      await between?.();
      pages.push(await this.items.query(query, { limit, continue: token }));
    }
    return pages;
  }

  /** Starts a watch on the first client, and returns a reader of it. */
  watch<U = Doc>(target: AnyQuery | string, options?: WatchOptions<Doc, U>): WatchReader<U> {
    return this.read(this.items.watch(target, options));
  }

  /** Wraps a watch in a reader with this case's time limit. */
  read<U>(events: AsyncIterator<WatchEvent<U>>): WatchReader<U> {
    return new WatchReader(events, this.timeoutMs);
  }

  /** Whether the backend gives a guarantee, that is, does not list it as an exception. */
  guarantees(guarantee: ConformanceException): boolean {
    return !this.options.exceptions?.includes(guarantee);
  }

  /** Drops all history up to a new revision. */
  async compact(): Promise<void> {
    await this.bumpRevision();
    await this.options.compact!(await this.bumpRevision());
  }

  /** Polls until `holds` is truthy, and fails at the time limit. */
  async eventually(what: string, holds: () => unknown): Promise<void> {
    for (const deadline = performance.now() + this.timeoutMs; !await holds(); await sleep(POLL_MS)) {
      assert.ok(performance.now() < deadline, `Timed out waiting until ${what}`);
    }
  }
}
