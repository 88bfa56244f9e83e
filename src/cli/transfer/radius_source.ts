import { StoreError } from "../../../mod.ts";
import { quote } from "../../../ordering/quote.ts";
import type { SourceDatabase } from "../../backends/postgres/radius_table.ts";
import { parseExactJson } from "../../resource/exact_number.ts";
import { selectResources } from "../../resource/query.ts";
import { lowerCase } from "../../resource/text.ts";
import { type Context, isPostgres } from "../context.ts";
import { Failure, usageError } from "../failure.ts";
import { UnreadableEntries } from "../unreadable_entries.ts";
import { type Item, ItemHandle } from "./item.ts";

/** The items in the table of Radius's own Postgres store, which has no revisions, TTLs or plain keys. */
export class RadiusSource implements AsyncIterable<Item> {
  readonly revision = "0";
  readonly #unreadable: UnreadableEntries;

  private constructor(readonly context: Context, readonly database: SourceDatabase) {
    this.#unreadable = new UnreadableEntries(context);
  }

  /** Opens Radius's table, if that is what `url` means: with `--radius`, or because the database holds no store. */
  static async openIfMeant(context: Context, url: string): Promise<RadiusSource | undefined> {
    const { args, signal } = context;
    const isAsked = args.has("radius");
    if (!isPostgres(url)) {
      if (isAsked) throw usageError("--radius needs a postgres:// source");
      return undefined;
    }
    const { SourceDatabase } = await import("../../backends/postgres/radius_table.ts");
    const database = await SourceDatabase.open(url, args.text("consistency") === "serializable", signal);
    context.defer(() => database.close());
    const { schema, hasStore, hasRadiusTable } = database;
    const namesSchema = /[?&]schema=/.test(url);

    if (isAsked || (hasRadiusTable && !hasStore && !namesSchema)) {
      if (!hasRadiusTable) throw new Failure("not_found", `The database has no table "resources" of Radius's`);
      if (args.has("at") || args.has("keys")) throw usageError("Radius's table has no revisions and no plain keys");
      return new RadiusSource(context, database);
    }
    await database.close();
    if (!hasStore) throw new Failure("not_found", `The database has no store in the schema ${quote(schema)}`);
    // A copy within one database that was cut short must not take its own result for the source when it is run again.
    if (hasRadiusTable && !namesSchema) {
      throw usageError(`The database has both Radius's table and a store. Give --radius, or add ?schema=${schema}`);
    }
  }

  get report() {
    return { revision: this.revision, unreadable: this.#unreadable.count, keysLeft: 0, unknownTtl: 0 };
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Item> {
    const { args, signal, terminal } = this.context;
    const emptyStore = await this.context.open("memory:");
    const scope = selectResources({ rootScope: args.text("scope") ?? "/" }).resources!.rootScope;
    let count = 0;
    for await (const { id, json } of this.database.radiusResources()) {
      if (scope !== "/" && !`${lowerCase(id)}/`.startsWith(scope)) continue;
      const item = { id, data: parseExactJson(json, "literal") };
      try {
        await new ItemHandle(emptyStore, item, signal).validate();
      } catch (error) {
        if (!(error instanceof StoreError)) throw error;
        this.#unreadable.report(new Error(`${quote(id)} cannot be moved: ${error.message}`));
        continue;
      }
      yield item;
      terminal.progress("Reading", ++count);
    }
    this.#unreadable.throwUnlessSkipped();
  }
}
