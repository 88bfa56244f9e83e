import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Filter, FilterValue } from "../../resource/filter.ts";
import type { WatchOptions } from "../../store/api/call_options.ts";
import type { Entry, JsonObject, Page, WatchEvent } from "../../store/api/entry.ts";
import type { Collection, Store } from "../../store/api/store.ts";
import type { StoreOptions } from "../../store/api/store_options.ts";
import { openStore } from "../../store/open_store.ts";
import type { ConformanceException, ConformanceOptions } from "./options.ts";
import { Reader } from "./reader.ts";
import { Tap } from "./tap.ts";

const DEFAULT_TIMEOUT_MS = 30_000;
const POLL_MS = 20;

export type Kind = "resources" | "plain keys";
export type Doc = JsonObject & { n?: number };
/** A query of either kind. */
export type AnyQuery = { filters?: readonly Filter[] } & JsonObject;

export interface Client {
  readonly store: Store<Doc>;
  /** The store itself, or a keyspace of it. */
  readonly items: Collection<Doc, AnyQuery>;
  readonly tap: Tap;
}

/** What one case works with: a client, and names that hide whether it is about resources or plain keys. */
export class Fixture implements Client {
  /** Sets this case's data apart from every other's. */
  readonly unique: string = `t${randomBytes(8).toString("hex")}`;
  readonly plane: string = `/planes/radius/${this.unique}`;
  readonly kind: Kind;
  readonly options: ConformanceOptions;
  readonly #clients: Client[] = [];

  private constructor(kind: Kind, options: ConformanceOptions) {
    this.kind = kind;
    this.options = options;
  }

  static async run(kind: Kind, options: ConformanceOptions, check: (fixture: Fixture) => Promise<void>): Promise<void> {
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

  get tap(): Tap {
    return this.#clients[0].tap;
  }

  get timeoutMs(): number {
    return this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
  }

  /** Selects every `id(name)`. */
  get all(): AnyQuery {
    return this.group("main");
  }

  /** Opens another client of the same data. */
  async connect(options: StoreOptions = {}): Promise<Client> {
    const tap = new Tap(await this.options.open());
    const store = await openStore<Doc>(tap, { timeoutMs: this.timeoutMs, ...options });
    const items = (this.kind === "resources" ? store : store.keyspace(this.unique)) as Client["items"];
    this.#clients.push({ store, items, tap });
    return { store, items, tap };
  }

  id(name: string, group = "main"): string {
    if (this.kind === "plain keys") return `${group}/${name}`;
    return `${this.plane}/resourceGroups/${group}/providers/Test.Suite/things/${name}`;
  }

  /** An id beside `all`, whose group's name only starts the same. */
  outside(name: string): string {
    return this.id(name, "main2");
  }

  group(group: string): AnyQuery {
    return this.kind === "plain keys" ? { prefix: group } : { rootScope: `${this.plane}/resourceGroups/${group}` };
  }

  where(field: string, value: FilterValue): AnyQuery {
    return { ...this.all, filters: [{ field, value }] };
  }

  /** Saves one entry for each name, in turn. */
  async seed(names: Iterable<string>, dataOf = (n: number): Doc => ({ n })): Promise<Entry<Doc>[]> {
    const entries: Entry<Doc>[] = [];
    for (const name of names) entries.push(await this.items.save(this.id(name), dataOf(entries.length)));
    return entries;
  }

  /** Makes a new revision without touching `all`. */
  async tick(): Promise<string> {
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

  watch<U = Doc>(target: AnyQuery | string, options?: WatchOptions<Doc, U>): Reader<U> {
    return this.read(this.items.watch(target, options));
  }

  read<U>(events: AsyncIterator<WatchEvent<U>>): Reader<U> {
    return new Reader(events, this.timeoutMs);
  }

  promises(promise: ConformanceException): boolean {
    return !this.options.exceptions?.includes(promise);
  }

  /** Drops all history up to a new revision. */
  async compact(): Promise<void> {
    await this.tick();
    await this.options.compact!(await this.tick());
  }

  async eventually(what: string, holds: () => unknown): Promise<void> {
    for (const deadline = performance.now() + this.timeoutMs; !await holds(); await sleep(POLL_MS)) {
      assert.ok(performance.now() < deadline, `Timed out waiting until ${what}`);
    }
  }
}
