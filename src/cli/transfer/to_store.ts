import { AlreadyExistsError, CorruptError, type Store, StoreError } from "../../../mod.ts";
import { quote } from "../../../ordering/quote.ts";
import { mapConcurrently } from "../batches.ts";
import type { Options } from "../command.ts";
import type { Context } from "../context.ts";
import { Failure, Interruption } from "../failure.ts";
import { entries } from "../unreadable.ts";
import { type Item, nameOf, Slot } from "./item.ts";
import type { Spool } from "./spool.ts";

export const DESTINATION_OPTIONS: Options = {
  overwrite: { help: "Replace entries that differ" },
  "keep-existing": { help: "Leave entries that differ as they are, and write the rest" },
  "dry-run": { help: "Check and count, but write nothing" },
};

const MOST_NAMED = 20;

/** How many entries met each end. */
export interface Tally {
  created: number;
  replaced: number;
  identical: number;
  kept: number;
}

type Comparison = { state: "missing" | "identical" } | { state: "different"; etag?: string };

/** Looks for conflicts, then writes, then reads everything back. Running it again finishes an interrupted run. */
export async function writeItems(context: Context, url: string, items: Spool<Item>): Promise<Tally> {
  const { args, terminal, signal } = context;
  const [overwrite, keep, dryRun] = ["overwrite", "keep-existing", "dry-run"].map((name) => args.has(name));
  const store: Store<unknown> = await (dryRun ? context.peek(url) : context.open(url));

  async function pass<R extends string>(stage: string, step: (slot: Slot) => Promise<R>) {
    const counts: Partial<Record<R, number>> = {};
    let done = 0;
    for await (
      const result of mapConcurrently(items, (item) => step(new Slot(store, item, signal)).catch(naming(item)))
    ) {
      counts[result] = (counts[result] ?? 0) + 1;
      terminal.progress(stage, ++done, items.count);
    }
    return counts;
  }

  let named = 0;
  function name({ item }: Slot, problem: string): void {
    if (++named <= MOST_NAMED) terminal.note(`${problem}: ${quote(nameOf(item))}`);
    else if (named === MOST_NAMED + 1) terminal.note("…and more");
  }

  const { missing = 0, identical = 0, different = 0 } = await pass("Comparing", async (slot) => {
    const { state } = await compare(slot);
    if (state === "different" && (!overwrite || dryRun)) name(slot, "differs");
    return state;
  });
  if (different > 0 && !overwrite && !keep) {
    throw new Failure(
      "conflict",
      `The destination differs in ${entries(different)}, so nothing was written (${missing} new, ${identical} ` +
        "identical). --overwrite replaces what differs, and --keep-existing leaves it",
    );
  }
  const planned = { created: missing, replaced: keep ? 0 : different, identical, kept: keep ? different : 0 };
  if (dryRun || planned.created + planned.replaced === 0) return planned;

  const written = await pass("Writing", (slot) => write(slot, overwrite, keep)).catch((error) => {
    const stopped = error instanceof Interruption ? "Interrupted" : "Stopped";
    terminal.note(`${stopped} part way. What was written stays; run the same command again to finish.`);
    throw error;
  });
  const tally = { created: 0, replaced: 0, identical: 0, kept: 0, ...written };

  named = 0;
  const { wrong = 0 } = await pass("Checking", async (slot) => {
    const { state } = await compare(slot);
    // An entry with a TTL may have had its time already.
    if (state === "identical" || (state === "missing" && slot.item.ttl)) return "right";
    if (!keep || state === "missing") name(slot, state === "missing" ? "missing" : "differs");
    return "wrong";
  });
  if (wrong > tally.kept) {
    throw new Failure(
      "mismatch",
      `${entries(wrong - tally.kept)} did not read back as written. Is another writer at work?`,
    );
  }
  return tally;
}

async function compare(slot: Slot): Promise<Comparison> {
  try {
    const entry = await slot.find();
    if (!entry) return { state: "missing" };
    if (!slot.matches(entry)) return { state: "different", etag: entry.etag };
    const latest = await slot.lifetime();
    if (!latest) return { state: "missing" };
    return Boolean(latest.ttl) === Boolean(slot.item.ttl)
      ? { state: "identical" }
      : { state: "different", etag: entry.etag };
  } catch (error) {
    if (error instanceof CorruptError && error.key !== undefined) return { state: "different" };
    throw error;
  }
}

/** Every write is conditional, so one that another writer beats is never lost silently. */
async function write(slot: Slot, overwrite: boolean, keep: boolean): Promise<keyof Tally> {
  try {
    await slot.create();
    return "created";
  } catch (error) {
    if (!(error instanceof AlreadyExistsError)) throw error;
  }
  const found = await compare(slot);
  if (found.state === "identical") return "identical";
  if (found.state !== "different") return await slot.create().then(() => "created");
  if (keep) return "kept";
  if (!overwrite) throw new Failure("conflict", `Another writer has just saved ${quote(nameOf(slot.item))}`);
  await slot.replace({ etag: found.etag });
  return "replaced";
}

function naming(item: Item): (error: unknown) => never {
  return (error) => {
    throw error instanceof StoreError ? new Failure(error.code, `At ${quote(nameOf(item))}: ${error.message}`) : error;
  };
}
