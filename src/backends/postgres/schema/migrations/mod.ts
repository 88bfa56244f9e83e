/**
 * The migrations, in order. Each takes the quoted name of the schema, and gives SQL. Released clients go on running
 * beside a migrated schema, and newer ones beside a schema that they may not migrate, so:
 *
 * - A released migration never changes. It imports nothing from outside itself.
 * - A migration adds a function, or replaces a function's body. It leaves `head.format` at 1, and can be run again.
 * - It adds no table or column, since a logical subscriber that lacked one would stop.
 * - No function has a table's row type in its signature. `pg_restore --clean` of an older dump could not drop the table.
 *
 * @module
 */
import { tables } from "./001_tables.ts";
import { functions } from "./002_functions/mod.ts";

export const MIGRATIONS: readonly ((schema: string) => string)[] = [tables, functions];
