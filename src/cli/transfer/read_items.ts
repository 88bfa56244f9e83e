import { StoreError } from "../../../mod.ts";
import { isObject } from "../../resource/fields.ts";
import type { Context } from "../context.ts";
import { LineError } from "../failure.ts";
import type { Document } from "../input/document.ts";
import type { Input } from "../input/input.ts";
import { entryCount } from "../unreadable_entries.ts";
import { DuplicateFinder } from "./duplicate_finder.ts";
import { EXPORT_VERSION } from "./export_file.ts";
import { identityOf, type Item, ItemHandle, parseItem } from "./item.ts";
import { Spool } from "./spool.ts";

const EDITED_HINT = "If it was edited on purpose, remove its first and last lines";

/** Reads and checks the whole input, so that a fault anywhere in it is found before anything is written. */
export async function readItems(context: Context, input: Input): Promise<Spool<Item>> {
  const emptyStore = await context.open("memory:");
  const items = new Spool<Item>(context);
  const duplicates = new DuplicateFinder(context);
  try {
    for await (const { line, value } of stripMarkers(input.documents(true))) {
      try {
        const item = parseItem(value, context.args.text("keyspace"));
        await new ItemHandle(emptyStore, item, context.signal).validate();
        duplicates.add(identityOf(item), line);
        items.add(item);
      } catch (error) {
        throw error instanceof StoreError ? new LineError(line, error.message, error.code) : error;
      }
      context.terminal.progress("Reading", items.count);
    }
    const duplicate = await duplicates.find();
    if (duplicate) {
      throw new LineError(duplicate[1], `this id or key is also on line ${duplicate[0]} (ids ignore case)`);
    }
    return items;
  } catch (error) {
    throw input.withLocation(error);
  }
}

/**
 * Removes an export's header and end marker, and checks its version and entry count against them. Other files need
 * neither.
 */
async function* stripMarkers(documents: AsyncIterable<Document>): AsyncGenerator<Document> {
  let count: number | undefined;
  let lastLine = 1;
  for await (const document of documents) {
    const { line, value } = document;
    lastLine = line;
    if (!isObject(value) || (value.ratchet !== "export" && value.ratchet !== "end")) {
      if (count !== undefined) count++;
      yield document;
    } else if (value.ratchet === "export") {
      if (count !== undefined) break;
      if (value.version !== EXPORT_VERSION) throw new LineError(line, "this export needs a newer Ratchet");
      count = 0;
    } else {
      if (count === undefined) throw new LineError(line, `the export has lost its first line. ${EDITED_HINT}`);
      if (count !== value.count) {
        throw new LineError(
          line,
          `the export has ${entryCount(count)}, which is not what its last line says. ${EDITED_HINT}`,
        );
      }
      count = undefined;
    }
  }
  if (count !== undefined) {
    throw new LineError(lastLine, `the export is cut short: its last line is missing. ${EDITED_HINT}`);
  }
}
