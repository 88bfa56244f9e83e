/**
 * The Postgres backend. `openStore("postgres://…")` makes one for you.
 *
 * @module
 */
export { PostgresBackend } from "./backend.ts";
export type { PostgresBackendOptions, PostgresOptions } from "./options.ts";
export { postgresSchema, type PostgresSchemaOptions } from "./schema/mod.ts";
