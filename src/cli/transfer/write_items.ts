import { AlreadyExistsError, CorruptError, type Store, StoreError } from "../../../mod.ts";
import { quote } from "../../../ordering/quote.ts";
import { mapConcurrently } from "../batches.ts";
import type { Options } from "../arguments.ts";
import type { Context } from "../context.ts";
import { Failure, Interruption } from "../failure.ts";
import { entryCount } from "../unreadable_entries.ts";
import { type Item, ItemHandle, nameOf } from "./item.ts";
import type { Spool } from "./spool.ts";

/** The options that {@linkcode writeItems} reads. */
export const DESTINATION_OPTIONS: Options = {
  overwrite: { help: "Replace entries that differ" },
  "keep-existing": { help: "Leave entries that differ as they are, and write the rest" },
  "dry-run": { help: "Check and count, but write nothing" },
};

const MAX_LISTED = 20;

/** How many items had each outcome. */
export interface WriteCounts {
  created: number;
  replaced: number;
  identical: number;
  kept: number;
}

type Comparison = { state: "missing" | "identical" } | { state: "different"; etag?: string };

/**
 * Writes items to the store at `url` in three passes: it looks for conflicts, writes, and reads everything back.
 * Running it again finishes an interrupted run.
 */
export async function writeItems(context: Context, url: string, items: Spool<Item>): Promise<WriteCounts> {
  const { args, terminal, signal } = context;
  const [overwrite, keep, dryRun] = ["overwrite", "keep-existing", "dry-run"].map((name) => args.has(name));
  const store: Store<unknown> = await (dryRun ? context.openOrEmpty(url) : context.open(url));

  async function pass<R extends string>(stage: string, step: (handle: ItemHandle) => Promise<R>) {
    const counts: Partial<Record<R, number>> = {};
    let done = 0;
    for await (
      const result of mapConcurrently(
        items,
        (item) => step(new ItemHandle(store, item, signal)).catch(rethrowWithName(item)),
      )
    ) {
      counts[result] = (counts[result] ?? 0) + 1;
      terminal.progress(stage, ++done, items.count);
    }
    return counts;
  }

  let listed = 0;
  function listProblem({ item }: ItemHandle, problem: string): void {
    if (++listed <= MAX_LISTED) terminal.note(`${problem}: ${quote(nameOf(item))}`);
    else if (listed === MAX_LISTED + 1) terminal.note("…and more");
  }

  const { missing = 0, identical = 0, different = 0 } = await pass("Comparing", async (handle) => {
    const { state } = await compare(handle);
    if (state === "different" && (!overwrite || dryRun)) listProblem(handle, "differs");
    return state;
  });
  if (different > 0 && !overwrite && !keep) {
    throw new Failure(
      "conflict",
      `The destination differs in ${entryCount(different)}, so nothing was written (${missing} new, ${identical} ` +
        "identical). --overwrite replaces what differs, and --keep-existing leaves it",
    );
  }
  const planned = { created: missing, replaced: keep ? 0 : different, identical, kept: keep ? different : 0 };
  if (dryRun || planned.created + planned.replaced === 0) return planned;

  const written = await pass("Writing", (handle) => write(handle, overwrite, keep)).catch((error) => {
    const stopped = error instanceof Interruption ? "Interrupted" : "Stopped";
    terminal.note(`${stopped} part way. What was written stays; run the same command again to finish.`);
    throw error;
  });
  const outcomes = { created: 0, replaced: 0, identical: 0, kept: 0, ...written };

  listed = 0;
  const { wrong = 0 } = await pass("Checking", async (handle) => {
    const { state } = await compare(handle);
    // An entry with a TTL may have expired already.
    if (state === "identical" || (state === "missing" && handle.item.ttl)) return "right";
    if (!keep || state === "missing") listProblem(handle, state === "missing" ? "missing" : "differs");
    return "wrong";
  });
  if (wrong > outcomes.kept) {
    throw new Failure(
      "mismatch",
      `${entryCount(wrong - outcomes.kept)} did not read back as written. Is another writer at work?`,
    );
  }
  return outcomes;
}

async function compare(handle: ItemHandle): Promise<Comparison> {
  try {
    const entry = await handle.find();
    if (!entry) return { state: "missing" };
    if (!handle.matches(entry)) return { state: "different", etag: entry.etag };
    const latest = await handle.latestMetadata();
    if (!latest) return { state: "missing" };
    return Boolean(latest.ttl) === Boolean(handle.item.ttl)
      ? { state: "identical" }
      : { state: "different", etag: entry.etag };
  } catch (error) {
    if (error instanceof CorruptError && error.key !== undefined) return { state: "different" };
    throw error;
  }
}

/** Writes one item. Every write is conditional, so a race with another writer never loses data silently. */
async function write(handle: ItemHandle, overwrite: boolean, keep: boolean): Promise<keyof WriteCounts> {
  try {
    await handle.create();
    return "created";
  } catch (error) {
    if (!(error instanceof AlreadyExistsError)) throw error;
  }
  const found = await compare(handle);
  if (found.state === "identical") return "identical";
  if (found.state !== "different") return await handle.create().then(() => "created");
  if (keep) return "kept";
  if (!overwrite) throw new Failure("conflict", `Another writer has just saved ${quote(nameOf(handle.item))}`);
  await handle.replace({ etag: found.etag });
  return "replaced";
}

function rethrowWithName(item: Item): (error: unknown) => never {
  return (error) => {
    throw error instanceof StoreError ? new Failure(error.code, `At ${quote(nameOf(item))}: ${error.message}`) : error;
  };
}
