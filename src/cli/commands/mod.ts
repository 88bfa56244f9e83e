/**
 * The subcommands of `ratchet`. Each is one object that holds its syntax, its help text and the code that runs it.
 *
 * @module
 */
import { backup } from "./backup.ts";
import { crd } from "./crd.ts";
import { deleteEntry, get, save } from "./entry.ts";
import { query, watch } from "./listing.ts";
import { locks } from "./locks.ts";
import { schema } from "./schema.ts";
import { status } from "./status.ts";
import { copy, exportEntries, importEntries } from "./transfer.ts";
import { tree } from "./tree.ts";

/** Every command, in the order that the help lists them. */
export const COMMANDS = [
  get,
  save,
  deleteEntry,
  query,
  watch,
  tree,
  status,
  locks,
  exportEntries,
  importEntries,
  copy,
  backup,
  crd,
  schema,
];
