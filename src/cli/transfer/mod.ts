/**
 * Moves entries for `export`, `import` and `copy`. Items are read from a store or a file, spooled to disk where they
 * must be read more than once, and written to a store or an export file.
 *
 * @module
 */
export { DuplicateFinder } from "./duplicate_finder.ts";
export { checkExportPath, EXPORT_VERSION, writeExportFile } from "./export_file.ts";
export { identityOf, type Item, nameOf } from "./item.ts";
export { readItems } from "./read_items.ts";
export { Source, SOURCE_OPTIONS } from "./source.ts";
export { Spool } from "./spool.ts";
export { DESTINATION_OPTIONS, writeItems } from "./write_items.ts";
