/**
 * The SQLite backend, which keeps a store in one file through `node:sqlite`. `openStore("sqlite:PATH")` loads it for
 * you.
 *
 * @module
 */
export { SqliteBackend } from "./backend.ts";
export type { SqliteOptions } from "./options.ts";
