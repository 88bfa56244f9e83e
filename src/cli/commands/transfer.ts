import { quote } from "../../../ordering/quote.ts";
import { stringifyExactJson } from "../../resource/exact_number.ts";
import { batches } from "../batches.ts";
import type { Command } from "../command.ts";
import type { Context } from "../context.ts";
import { Failure, usageError } from "../failure.ts";
import { FORMAT_OPTION, Input } from "../input/input.ts";
import {
  checkExportPath,
  DESTINATION_OPTIONS,
  DuplicateFinder,
  EXPORT_VERSION,
  identityOf,
  type Item,
  nameOf,
  readItems,
  Source,
  SOURCE_OPTIONS,
  Spool,
  writeExportFile,
  writeItems,
} from "../transfer/mod.ts";
import { entryCount } from "../unreadable_entries.ts";
import { KEYSPACE_OPTION } from "./query_options.ts";

const CHARACTERS_PER_CHUNK = 64 * 1024;
const WRITE_HELP = "An identical entry is skipped, and one that differs stops the run before anything is written.\n" +
  "The result is read back and checked. After an interruption, run it again.";

/** The `ratchet export` command. */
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
        yield stringifyExactJson(item);
      }
      yield JSON.stringify({ ratchet: "end", count });
    }
    const chunks = batches(lines(), CHARACTERS_PER_CHUNK, (line) => line.length);
    if (path !== "-" && !dryRun) await writeExportFile(context, path, chunks);
    else for await (const chunk of chunks) if (!dryRun) await terminal.print(chunk);

    const summary = `${dryRun ? "Would export" : "Exported"} ${entryCount(count)} from revision ${source.revision}.`;
    if (path !== "-" || dryRun) await context.show({ dryRun, total: count, ...source.report }, () => [summary]);
    else if (!terminal.quiet) terminal.note(summary);
  },
};

/** The `ratchet import` command. */
export const importEntries: Command = {
  name: "import",
  operands: ["[FILE]"],
  summary: "Write the entries of a JSON, JSON Lines or YAML file",
  details: `Each has an "id" and "data", and may have "apiVersion", "contentType" and "ttl".\n${WRITE_HELP}`,
  options: {
    ...DESTINATION_OPTIONS,
    ...FORMAT_OPTION,
    keyspace: { ...KEYSPACE_OPTION.keyspace, help: "Take each id as a plain JSON key under PREFIX" },
  },
  examples: ["ratchet import backup.jsonl --dry-run", "gunzip < local.jsonl.gz | ratchet import --overwrite"],
  async run(context) {
    context.args.exclude("overwrite", ["keep-existing"]);
    await writeAndReport(context, context.url, await readItems(context, Input.open(context, context.args.operands[0])));
  },
};

/** The `ratchet copy` command. */
export const copy: Command = {
  name: "copy",
  operands: ["FROM", "TO"],
  summary: "Copy one snapshot of a store into another",
  details: `FROM and TO are store URLs.\n${WRITE_HELP}`,
  options: { ...SOURCE_OPTIONS, ...DESTINATION_OPTIONS },
  examples: ["ratchet copy etcd://a:2379,b:2379 kubernetes://radius-system --dry-run"],
  async run(context) {
    const { args } = context;
    args.exclude("overwrite", ["keep-existing"]);
    if (args.has("store")) throw usageError("copy takes its stores as FROM and TO, not from --store");
    const [from, to] = args.operands;
    const source = await Source.open(context, from);
    await writeAndReport(context, to, await spoolSource(context, source), source.report);
  },
};

/** Reads the whole source into a spool, since its revision could be compacted while a slow destination is written. */
async function spoolSource(context: Context, source: AsyncIterable<Item>): Promise<Spool<Item>> {
  const items = new Spool<Item>(context);
  const duplicates = new DuplicateFinder(context);
  for await (const item of source) {
    duplicates.add(identityOf(item), items.count);
    items.add(item);
  }
  const duplicate = await duplicates.find();
  if (!duplicate) return items;
  let [index] = duplicate;
  let name = "";
  for await (const item of items) if (index-- === 0) name = nameOf(item);
  throw new Failure("corrupt", `The source holds ${quote(name)} under two keys. Export it, drop one, and import that`);
}

async function writeAndReport(context: Context, url: string, items: Spool<Item>, source?: object): Promise<void> {
  const dryRun = context.args.has("dry-run");
  const counts = await writeItems(context, url, items);
  const { created, replaced, identical, kept } = counts;
  const rest = `${identical} identical${kept > 0 ? `, ${kept} different and kept` : ""}`;
  await context.show({ dryRun, total: items.count, ...counts, ...source }, () => [
    dryRun
      ? `Dry run of ${
        entryCount(items.count)
      }: ${created} to create, ${replaced} to replace, ${rest}. Nothing was written.`
      : `Checked ${entryCount(items.count)}: ${created} created, ${replaced} replaced, ${rest}.`,
  ]);
}
