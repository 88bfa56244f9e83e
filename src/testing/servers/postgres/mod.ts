/**
 * The launcher of a real Postgres primary, its streaming replicas, and PgBouncer.
 *
 * @module
 */
export { startPostgres } from "./cluster.ts";
export type * from "./types.ts";
