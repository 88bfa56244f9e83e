import type { Entry } from "../../../mod.ts";
import { stringifyExactJson } from "../../resource/exact_number.ts";
import { batches } from "../batches.ts";
import type { Command } from "../command.ts";
import type { Context } from "../context.ts";
import { usageError } from "../failure.ts";
import { forLongRead } from "../snapshot.ts";
import { SKIP_CORRUPT_OPTION, UnreadableEntries } from "../unreadable_entries.ts";
import { Table } from "../table.ts";
import { collectionOf, QUERY_OPTIONS, queryOf } from "./query_options.ts";

const ROWS_PER_BATCH = 100;

/** The `ratchet query` command. */
export const query: Command = {
  name: "query",
  operands: ["[SCOPE]"],
  summary: "List the entries that match, from one snapshot",
  details: "With --keyspace, SCOPE is a prefix within it.",
  options: {
    ...QUERY_OPTIONS,
    count: { help: "Print only how many there are" },
    limit: { value: "N", help: "Print one page, and on standard error the token for the next" },
    continue: { value: "TOKEN", help: "Go on from an earlier page of the same query" },
    at: { value: "REVISION", help: "Read this exact revision" },
    "min-revision": { value: "REVISION", help: "Refuse an answer older than this" },
    ...SKIP_CORRUPT_OPTION,
  },
  examples: [
    "ratchet query /planes/radius/local -r --type Applications.Core/containers",
    "ratchet query --under /planes/radius/local/resourceGroups/shop",
    "ratchet query --filter properties.replicas=3 --json",
  ],
  async run(context) {
    const { args, terminal, signal } = context;
    args.exclude("count", ["limit", "continue"]);
    const wanted = queryOf(args);
    const collection = collectionOf(await forLongRead(context, await context.openOrEmpty(), context.url), args);
    const unreadable = new UnreadableEntries(context);
    const options = { at: args.text("at"), minRevision: args.text("min-revision"), signal };
    const listing = { ...options, onCorrupt: unreadable.report };

    if (args.has("count")) {
      await terminal.print([String(await collection.count(wanted, args.has("filter") ? listing : options))]);
    } else if (args.has("limit") || args.has("continue")) {
      const paging = { limit: args.number("limit"), continue: args.text("continue") };
      const { items, ...page } = await collection.query(wanted, { ...listing, ...paging });
      await printEntries(context, items);
      if (page.continue) {
        terminal.note(args.has("json") ? JSON.stringify(page) : `There are more: add --continue=${page.continue}`);
      }
    } else await printEntries(context, collection.scan(wanted, listing));
    unreadable.throwUnlessSkipped();
  },
};

/** The `ratchet watch` command. */
export const watch: Command = {
  name: "watch",
  operands: ["[SCOPE]"],
  summary: "Show the entries that match, then each change",
  details: "With --json, every event has a cursor that --after resumes from.",
  options: {
    ...QUERY_OPTIONS,
    id: { value: "ID", help: "Follow one entry" },
    after: { value: "CURSOR", help: "Only the changes after this revision or cursor" },
    limit: { value: "N", help: "Stop after this many events, not counting bookmarks" },
    ...SKIP_CORRUPT_OPTION,
  },
  examples: ["ratchet watch /planes/radius/local -r", "ratchet watch --after 120 --json"],
  async run(context) {
    const { args, signal } = context;
    args.exclude("id", ["recursive", "scopes", "type", "under", "filter"]);
    if (args.has("id") && args.operands.length > 0) throw usageError("Give SCOPE or --id, not both");
    let left = args.number("limit") ?? Infinity;
    if (left < 1) throw usageError("--limit must be at least 1");
    const target = args.text("id") ?? queryOf(args);
    const collection = collectionOf(await context.open(), args);
    const unreadable = new UnreadableEntries(context);
    const table = new Table(["EVENT   ", "REVISION", "ID"]);

    const events = collection.watch(target, { after: args.text("after"), onCorrupt: unreadable.report, signal });
    for await (const event of events) {
      const rows = event.type === "bookmark" ? [] : [[event.type, event.entry.revision, event.entry.id]];
      await context.show(event, () => table.lines(rows));
      if ((left -= rows.length) < 1) break;
    }
    unreadable.throwUnlessSkipped();
  },
};

async function printEntries({ args, terminal }: Context, entries: AsyncIterable<Entry<unknown>> | Entry<unknown>[]) {
  const table = new Table(["REVISION", "ETAG", "ID"]);
  // With its keyspace, a line tells `import` where it belongs.
  const keyspace = args.text("keyspace");
  let found = false;
  for await (const batch of batches(entries, ROWS_PER_BATCH)) {
    found = true;
    await terminal.print(
      args.has("json")
        ? batch.map((entry) => stringifyExactJson({ ...entry, keyspace }))
        : table.lines(batch.map(({ revision, etag, id }) => [revision, etag, id])),
    );
  }
  if (found || args.has("json")) return;
  const hints = args.has("keyspace") || "under" in queryOf(args) ? [] : [
    ...args.operands.length > 0 && !args.has("recursive") ? [" --recursive looks in the scopes below."] : [],
    ...args.has("scopes") ? [] : [" --scopes lists scopes."],
  ];
  terminal.note(`Nothing matches.${hints.join("")}`);
}
