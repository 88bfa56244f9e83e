import { existsSync } from "node:fs";
import { type Backend, type Consistency, openStore, type Store, type StoreOptions } from "../../mod.ts";
import { quote } from "../../ordering/quote.ts";
import { KEEP_LITERALS, stringifyExactJson } from "../resource/exact_number.ts";
import type { Arguments } from "./arguments.ts";
import { Failure } from "./failure.ts";
import type { Host, Terminal } from "./terminal.ts";

const DEFAULT_STORE = "sqlite:ratchet.db";
const SCHEMA_CHECK_MS = 2000;

/** What a command runs with: its arguments, streams and abort signal. It also closes whatever the command opened. */
export class Context {
  readonly #cleanups: (() => unknown)[] = [];

  constructor(
    readonly args: Arguments,
    readonly host: Host,
    readonly terminal: Terminal,
    readonly signal: AbortSignal,
  ) {}

  /** The store's URL, from `--store`, the environment or the default. */
  get url(): string {
    const url = this.args.text("store") ?? (this.host.env.RATCHET_STORE || DEFAULT_STORE);
    this.terminal.redact(url);
    return url;
  }

  /** Opens a store with the common options. It keeps every digit of every number. */
  async open(target: string | Backend = this.url): Promise<Store<unknown>> {
    const timeout = this.args.number("timeout");
    const options: StoreOptions & { [KEEP_LITERALS]: true } = {
      consistency: this.args.text("consistency") as Consistency | undefined,
      timeoutMs: timeout && Math.ceil(timeout * 1000),
      maxValueBytes: this.args.number("max-value-bytes"),
      [KEEP_LITERALS]: true,
    };
    const store = await openStore<unknown>(target, options);
    this.defer(() => store.close());
    return store;
  }

  /** Opens a store without creating it: a SQLite file or a Postgres schema that is not there reads as empty. */
  async openOrEmpty(url: string = this.url): Promise<Store<unknown>> {
    const path = missingFile(url);
    const missing = path ? `database at ${quote(path)}` : await this.#missingSchema(url);
    if (missing && !this.args.has("json")) this.terminal.note(`There is no ${missing} yet.`);
    return await this.open(missing ? "memory:" : url);
  }

  /** Opens a store that must exist, so that a mistyped path does not pass for an empty, healthy store. */
  async openExisting(url: string = this.url): Promise<Store<unknown>> {
    const path = missingFile(url);
    if (path) throw new Failure("not_found", `There is no database at ${quote(path)}`);
    return await this.open(url);
  }

  /** Prints a result as JSON if that was asked for, and else as text. */
  async show(value: unknown, text: () => string[]): Promise<void> {
    await this.terminal.print(this.args.has("json") ? [stringifyExactJson(value)] : text());
  }

  /** Registers a cleanup for {@linkcode close}. */
  defer(cleanup: () => unknown): void {
    this.#cleanups.unshift(cleanup);
  }

  /** Runs the cleanups, the latest first. */
  async close(): Promise<void> {
    for (const cleanup of this.#cleanups) await cleanup();
  }

  /** Names the schema of a `postgres://` URL, if the primary says in time that it holds no store. */
  async #missingSchema(url: string): Promise<string | undefined> {
    if (!isPostgres(url)) return undefined;
    const { SourceDatabase } = await import("../backends/postgres/radius_table.ts");
    const signal = AbortSignal.any([this.signal, AbortSignal.timeout(SCHEMA_CHECK_MS)]);
    // The store itself reports whatever is wrong.
    const database = await SourceDatabase.open(url, false, signal).catch(() => undefined);
    await database?.close();
    return database?.hasStore === false ? `store in the schema ${quote(database.schema)}` : undefined;
  }
}

/** The file that a URL names, if it is a `sqlite:` one. */
export function sqlitePathOf(url: string): string | undefined {
  const path = /^sqlite:(?:\/\/)?(.+)$/is.exec(url)?.[1];
  return path === ":memory:" ? undefined : path;
}

export function isPostgres(url: string): boolean {
  return /^(jdbc:)?postgres(ql)?(\+\w+)?:/i.test(url);
}

/** The path in a `sqlite:` URL, if no such file exists. */
function missingFile(url: string): string | undefined {
  const path = sqlitePathOf(url);
  return path && !existsSync(path) ? path : undefined;
}
