import { bytesCodec, DeniedError, type Revision, type Store, StoreError } from "../../../mod.ts";
import { quote } from "../../../ordering/quote.ts";
import { directoryOf } from "../../resource/plain_key.ts";
import { mapConcurrently } from "../batches.ts";
import type { Options } from "../arguments.ts";
import type { Context } from "../context.ts";
import { forLongRead, latestRevision, scanScope } from "../snapshot.ts";
import { SKIP_CORRUPT_OPTION, UnreadableEntries } from "../unreadable_entries.ts";
import { type Item, ItemHandle, keyItem, nameOf, resourceItem } from "./item.ts";
import { RadiusSource } from "./radius_source.ts";

/** The options that {@linkcode Source} reads. */
export const SOURCE_OPTIONS: Options = {
  scope: { value: "SCOPE", help: "Only this scope and what is in it (default: every scope and resource)" },
  keys: { value: "PREFIX", multiple: true, help: `Also the plain keys under PREFIX; "/" is all of them. Repeatable` },
  "no-keys": { help: "Leave the plain keys behind without a warning" },
  at: { value: "REVISION", help: "Read this exact revision (default: the latest)" },
  radius: { help: "Read the table of Radius's own Postgres store, although the database also holds a store" },
  ...SKIP_CORRUPT_OPTION,
};

/** The items that `export` or `copy` reads from a store, all at one revision. */
export class Source implements AsyncIterable<Item> {
  readonly #unreadable: UnreadableEntries;
  #unknownTtl = 0;
  #keysLeft = 0;

  private constructor(readonly context: Context, readonly store: Store<unknown>, readonly revision: Revision) {
    this.#unreadable = new UnreadableEntries(context);
  }

  /** Opens the store at `url`, and fixes the revision to read. */
  static async open(context: Context, url: string): Promise<Source | RadiusSource> {
    context.args.exclude("no-keys", ["keys"]);
    const radius = await RadiusSource.openIfMeant(context, url);
    if (radius) return radius;
    const store = await forLongRead(context, await context.openExisting(url), url);
    return new Source(context, store, context.args.text("at") ?? await latestRevision(store, context.signal));
  }

  /** The figures for the command's summary: the revision, and what could not be carried over. */
  get report() {
    const { revision } = this;
    return { revision, unreadable: this.#unreadable.count, keysLeft: this.#keysLeft, unknownTtl: this.#unknownTtl };
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Item> {
    const emptyStore = await this.context.open("memory:");
    let count = 0;
    for await (const item of mapConcurrently(this.#scan(), (found) => this.#withTtl(found, emptyStore))) {
      if (item) yield item;
      this.context.terminal.progress("Reading", ++count);
    }
    await this.store.close(); // A snapshot holds up the log's checkpoints.
    this.#unreadable.throwUnlessSkipped();
  }

  async *#scan(): AsyncGenerator<[Item, Revision]> {
    const { args, signal } = this.context;
    const options = { at: this.revision, onCorrupt: this.#unreadable.report, signal };
    const prefixes = outermost(args.list("keys").map(directoryOf));
    for await (const entry of scanScope(this.store, args.text("scope") ?? "/", options)) {
      yield [resourceItem(entry), entry.revision];
    }
    let keysRead = 0;
    for (const prefix of prefixes) {
      for await (const entry of this.store.keyspace("/", { codec: bytesCodec }).scan({ prefix }, options)) {
        keysRead++;
        yield [keyItem(entry), entry.revision];
      }
    }
    if (!args.has("no-keys") && !prefixes.includes("")) await this.#warnOfKeys(keysRead);
  }

  /** Adds the TTL, which a snapshot does not hold. An entry that no store would accept is reported and dropped. */
  async #withTtl([item, revision]: [Item, Revision], emptyStore: Store<unknown>): Promise<Item | undefined> {
    const { signal, terminal } = this.context;
    try {
      await new ItemHandle(emptyStore, item, signal).validate();
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      return void this.#unreadable.report(new Error(`${quote(nameOf(item))} cannot be moved: ${error.message}`));
    }
    const latest = await new ItemHandle(this.store, item, signal).latestMetadata();
    if (latest?.ttl === undefined && latest?.revision !== revision) {
      this.#unknownTtl++;
      terminal.note(
        `warning: ${quote(nameOf(item))} has changed or gone since the snapshot; if it had a TTL, that is not carried`,
      );
    }
    return { ...item, ttl: latest?.ttl };
  }

  async #warnOfKeys(keysRead: number): Promise<void> {
    const { signal, terminal } = this.context;
    const advice = "--keys PREFIX takes them, and --no-keys silences this";
    try {
      this.#keysLeft = await this.store.keyspace("/").count({}, { at: this.revision, signal }) - keysRead;
      if (this.#keysLeft > 0) terminal.note(`warning: plain keys left behind: ${this.#keysLeft}. ${advice}`);
    } catch (error) {
      if (!(error instanceof DeniedError)) throw error;
      terminal.note(`warning: this user may not list all plain keys, so some may be left behind. ${advice}`);
    }
  }
}

/** Drops each prefix that another covers, so that no key comes twice. */
function outermost(prefixes: string[]): string[] {
  return [...new Set(prefixes)].filter((one) => !prefixes.some((other) => other !== one && one.startsWith(other)));
}
