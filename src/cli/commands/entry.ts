import { type Entry, NotFoundError } from "../../../mod.ts";
import { stringifyExactJson } from "../../resource/exact_number.ts";
import type { Arguments, Options } from "../arguments.ts";
import type { Command } from "../command.ts";
import type { Context } from "../context.ts";
import { usageError } from "../failure.ts";
import { FORMAT_OPTION, Input } from "../input/input.ts";
import { Table } from "../table.ts";
import { asPrintedEntry, isSameId, type PrintedEntry } from "./printed_entry.ts";
import { collectionOf, KEYSPACE_OPTION } from "./query_options.ts";

const PRECONDITIONS: Options = {
  etag: { value: "ETAG", help: "Only if the entry has this ETag" },
  revision: { value: "REVISION", help: "Only if the entry has this revision" },
};

/** The `ratchet get` command. */
export const get: Command = {
  name: "get",
  operands: ["ID"],
  summary: "Show one entry",
  options: { "min-revision": { value: "REVISION", help: "Refuse an answer older than this" }, ...KEYSPACE_OPTION },
  examples: ["ratchet get /planes/radius/local/resourceGroups/shop --json"],
  async run(context) {
    const { args, signal } = context;
    const collection = collectionOf(await context.openOrEmpty(), args);
    const entry = await collection.get(args.operands[0], {
      minRevision: args.text("min-revision"),
      withTtl: true,
      signal,
    });
    await context.show(
      entry,
      () => [...fieldsOf(entry), "", ...stringifyExactJson(entry.data, 2).split("\n")],
    );
  },
};

/** The `ratchet save` command. */
export const save: Command = {
  name: "save",
  operands: ["ID", "[FILE]"],
  summary: "Create or replace one entry",
  details: "The data is JSON or YAML, from FILE, standard input or --data. Given a whole entry, as `get --json`\n" +
    "prints it, it saves that entry's data on condition of its ETag; under another id, only if that id is new.",
  options: {
    data: { short: "d", value: "JSON", help: "The data itself" },
    create: { help: "Only if the entry is new" },
    ...PRECONDITIONS,
    force: { help: "Save a whole entry's data whatever is stored" },
    raw: { help: "Take the input as the data, even if it looks like a whole entry" },
    ttl: { value: "SECONDS", help: "Delete the entry after this long (default: never)" },
    "api-version": { value: "TEXT", help: "Stored beside a resource's data" },
    "content-type": { value: "TEXT", help: "Stored beside a resource's data" },
    ...FORMAT_OPTION,
    ...KEYSPACE_OPTION,
  },
  examples: [
    `ratchet save /planes/radius/local/resourceGroups/shop --data '{"location":"westeurope"}'`,
    "ratchet save /planes/radius/local/resourceGroups/shop shop.yaml --etag 0200000000000000",
    `ratchet get $ID --json | jq '.data.replicas = 3' | ratchet save $ID`,
  ],
  async run(context) {
    const { args, signal } = context;
    args.exclude("create", ["etag", "revision"]);
    args.exclude("force", ["create", "etag", "revision"]);
    const [id] = args.operands;
    const ttl = args.number("ttl");
    const input = await readData(context);
    const printed = args.has("raw") ? undefined : asPrintedEntry(input, id);
    const data = printed ? printed.data : input;
    const options = {
      ttl: ttl ?? printed?.ttl,
      apiVersion: args.text("api-version") ?? printed?.apiVersion,
      contentType: args.text("content-type") ?? printed?.contentType,
      signal,
    };
    const condition = conditionOf(args, printed);
    const collection = collectionOf(await context.open(), args);
    const entry = condition === "new"
      ? await collection.create(id, data, options)
      : await collection.save(id, data, { ...options, ...condition });
    await context.show(entry, () => [`Saved ${entry.id} at revision ${entry.revision}, with ETag ${entry.etag}`]);
  },
};

/** The `ratchet delete` command. */
export const deleteEntry: Command = {
  name: "delete",
  operands: ["ID"],
  summary: "Delete one entry, or a whole subtree",
  options: {
    ...PRECONDITIONS,
    cascade: { help: "Also delete all that lies beneath it" },
    "dry-run": { help: "Only count what would be deleted" },
    "if-exists": { help: "A missing entry is not an error" },
    ...KEYSPACE_OPTION,
  },
  examples: [
    "ratchet delete /planes/radius/local/resourceGroups/shop",
    "ratchet delete /planes/radius/local/resourceGroups/shop --cascade --dry-run",
  ],
  async run(context) {
    const { args, signal } = context;
    args.exclude("if-exists", ["etag", "revision"]);
    const collection = collectionOf(await context.openOrEmpty(), args);
    const cascade = args.has("cascade"), dryRun = args.has("dry-run");
    const options = { etag: args.text("etag"), revision: args.text("revision"), cascade, dryRun, signal };
    try {
      const entry = await collection.delete(args.operands[0], options);
      const what = cascade ? `${entry.id} and ${entry.count! - 1} beneath it` : entry.id;
      await context.show(
        entry,
        () => [dryRun ? `Would delete ${what}` : `Deleted ${what} at revision ${entry.revision}`],
      );
    } catch (error) {
      if (!(error instanceof NotFoundError && args.has("if-exists"))) throw error;
    }
  },
};

/** What a save depends on: what the command line says, or else the version of the entry that was piped in. */
function conditionOf(args: Arguments, printed?: PrintedEntry): "new" | { etag?: string; revision?: string } {
  if (args.has("create")) return "new";
  if (!printed || ["force", "etag", "revision"].some((name) => args.has(name))) {
    return { etag: args.text("etag"), revision: args.text("revision") };
  }
  // Another entry's ETag says nothing of this one, and may equal its own if they were written together.
  if (!isSameId(printed.id, args.operands[0])) return "new";
  return typeof printed.etag === "string" ? { etag: printed.etag } : { revision: printed.revision };
}

async function readData(context: Context): Promise<unknown> {
  const { args } = context;
  const [, path] = args.operands;
  const text = args.text("data");
  if (text !== undefined && path !== undefined) throw usageError("Give FILE or --data, not both");
  if (path?.trimStart().startsWith("{")) throw usageError("FILE is a path; JSON itself goes after --data");
  const input = text === undefined
    ? Input.open(context, path)
    : Input.ofText("--data", text, args.text("format") ?? "json");
  try {
    return (await input.document()).value;
  } catch (error) {
    throw input.withLocation(error);
  }
}

function fieldsOf({ id, revision, etag, apiVersion, contentType, ttl }: Entry<unknown>): string[] {
  const fields = {
    "Id:": id,
    "Revision:": revision,
    "ETag:": etag,
    "API version:": apiVersion,
    "Content type:": contentType,
    "TTL:": ttl && `${ttl} s`,
  };
  return new Table().lines(Object.entries(fields).flatMap(([name, value]) => value ? [[name, value]] : []));
}
