import { quote } from "../../../ordering/quote.ts";
import { usage } from "../arguments.ts";
import { batches } from "../batches.ts";
import type { Command } from "../command.ts";
import type { Context } from "../context.ts";
import { Failure } from "../failure.ts";
import { FORMAT_OPTION, Input } from "../input/input.ts";
import { Duplicates } from "../transfer/duplicates.ts";
import { checkExportPath, EXPORT_VERSION, writeExportFile } from "../transfer/export_file.ts";
import { readItems } from "../transfer/from_file.ts";
import { Source, SOURCE_OPTIONS } from "../transfer/from_store.ts";
import { identityOf, type Item, nameOf } from "../transfer/item.ts";
import { Spool } from "../transfer/spool.ts";
import { DESTINATION_OPTIONS, writeItems } from "../transfer/to_store.ts";
import { entries } from "../unreadable.ts";

const CHARACTERS_AT_ONCE = 64 * 1024;
const RULES = "An identical entry is skipped, and one that differs stops the run before anything is written.\n" +
  "The result is read back and checked. After an interruption, run it again.";

export const exportEntries: Command = {
  name: "export",
  operands: ["[FILE]"],
  summary: "Write one snapshot as JSON Lines, to FILE or standard output",
  details: "FILE appears only once it is whole. An export that was cut short is refused by import.",
  options: {
    ...SOURCE_OPTIONS,
    overwrite: { help: "Replace FILE if it exists" },
    "dry-run": { help: "Read and count, but write nothing" },
  },
  examples: [
    "ratchet export backup.jsonl --keys /",
    "ratchet export --scope /planes/radius/local | gzip > local.jsonl.gz",
  ],
  async run(context) {
    const { args, terminal } = context;
    const [path = "-"] = args.operands;
    const dryRun = args.has("dry-run");
    if (path !== "-") checkExportPath(context, path);
    const source = await Source.open(context, context.url);

    let count = 0;
    async function* lines() {
      yield JSON.stringify({ ratchet: "export", version: EXPORT_VERSION, revision: source.revision });
      for await (const item of source) {
        count++;
        yield JSON.stringify(item);
      }
      yield JSON.stringify({ ratchet: "end", count });
    }
    const chunks = batches(lines(), CHARACTERS_AT_ONCE, (line) => line.length);
    if (path !== "-" && !dryRun) await writeExportFile(context, path, chunks);
    else for await (const chunk of chunks) if (!dryRun) await terminal.print(chunk);

    const summary = `${dryRun ? "Would export" : "Exported"} ${entries(count)} from revision ${source.revision}.`;
    if (path !== "-" || dryRun) await context.show({ dryRun, total: count, ...source.report }, () => [summary]);
    else if (!terminal.quiet) terminal.note(summary);
  },
};

export const importEntries: Command = {
  name: "import",
  operands: ["[FILE]"],
  summary: "Write the entries of a JSON, JSON Lines or YAML file",
  details: `Each has an "id" and "data", and may have "apiVersion", "contentType" and "ttl".\n${RULES}`,
  options: { ...DESTINATION_OPTIONS, ...FORMAT_OPTION },
  examples: ["ratchet import backup.jsonl --dry-run", "gunzip < local.jsonl.gz | ratchet import --overwrite"],
  async run(context) {
    context.args.exclude("overwrite", ["keep-existing"]);
    await deliver(context, context.url, await readItems(context, Input.open(context, context.args.operands[0])));
  },
};

export const copy: Command = {
  name: "copy",
  operands: ["FROM", "TO"],
  summary: "Copy one snapshot of a store into another",
  details: `FROM and TO are store URLs.\n${RULES}`,
  options: { ...SOURCE_OPTIONS, ...DESTINATION_OPTIONS },
  examples: ["ratchet copy etcd://a:2379,b:2379 kubernetes://radius-system --dry-run"],
  async run(context) {
    const { args } = context;
    args.exclude("overwrite", ["keep-existing"]);
    if (args.has("store")) throw usage("copy takes its stores as FROM and TO, not from --store");
    const [from, to] = args.operands;
    const source = await Source.open(context, from);
    await deliver(context, to, await takeSnapshot(context, source), source.report);
  },
};

/** Reads the source once and quickly, since a slow destination could outlast the snapshot. */
async function takeSnapshot(context: Context, source: Source): Promise<Spool<Item>> {
  const items = new Spool<Item>(context);
  const duplicates = new Duplicates(context);
  for await (const item of source) {
    duplicates.add(identityOf(item), items.count);
    items.add(item);
  }
  const twice = await duplicates.find();
  if (!twice) return items;
  let [ahead] = twice;
  let name = "";
  for await (const item of items) if (ahead-- === 0) name = nameOf(item);
  throw new Failure("corrupt", `The source holds ${quote(name)} under two keys. Export it, drop one, and import that`);
}

async function deliver(context: Context, url: string, items: Spool<Item>, source?: object): Promise<void> {
  const dryRun = context.args.has("dry-run");
  const tally = await writeItems(context, url, items);
  const { created, replaced, identical, kept } = tally;
  const rest = `${identical} identical${kept > 0 ? `, ${kept} different and kept` : ""}`;
  await context.show({ dryRun, total: items.count, ...tally, ...source }, () => [
    dryRun
      ? `Dry run of ${
        entries(items.count)
      }: ${created} to create, ${replaced} to replace, ${rest}. Nothing was written.`
      : `Checked ${entries(items.count)}: ${created} created, ${replaced} replaced, ${rest}.`,
  ]);
}
