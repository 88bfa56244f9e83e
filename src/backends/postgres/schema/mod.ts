/**
 * What the backend keeps in the database: five tables, and the functions through which every call reads and writes
 * them. A function costs one round trip, and keeps its plans even behind a pooler. docs/formats.md has the format.
 *
 * @module
 */
import { quote } from "../../../../ordering/quote.ts";
import { InvalidError } from "../../../errors.ts";
import { readFunctions } from "./read_functions.ts";
import { tables } from "./tables.ts";
import { writeFunctions } from "./write_functions.ts";

/** The advisory lock under which processes that start at once take turns. It is "ratchet" in ASCII. */
const SETUP_LOCK = 0x72617463686574n;

/** Options for {@linkcode postgresSchema}. */
export interface PostgresSchemaOptions {
  /**
   * The schema to make.
   * @default {"ratchet"}
   */
  schema?: string;
  /**
   * A role to grant what a store needs.
   * @default {none}
   */
  role?: string;
}

/**
 * The SQL that makes the backend's tables and functions, for an application that may not. It can be run again.
 *
 * @example
 * ```ts
 * import { postgresSchema } from "@ratchet/store/postgres";
 *
 * console.log(postgresSchema({ schema: "team_a", role: "app" }));
 * ```
 * @throws {InvalidError} If a name is not acceptable.
 */
export function postgresSchema({ schema, role }: PostgresSchemaOptions = {}): string {
  const name = checkSchemaName(schema), s = `"${name}"`;
  return `DO $setup$ BEGIN
PERFORM pg_advisory_xact_lock(${SETUP_LOCK});
IF EXISTS (SELECT FROM pg_tables WHERE schemaname = '${name}' AND tablename = 'head') THEN RETURN; END IF;
IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '${name}') THEN CREATE SCHEMA ${s}; END IF;
${tables(s)}${readFunctions(s)}${writeFunctions(s)}
END $setup$;
${role === undefined ? "" : grants(s, `"${checkName("role", role, /^[\w@.-]{1,63}$/, "_, -, . and @")}"`)}`;
}

function grants(s: string, role: string): string {
  const names = ["head", "entries", "log", "epochs", "receipts"].map((table) => `${s}.${table}`);
  return `GRANT USAGE ON SCHEMA ${s} TO ${role};
GRANT SELECT, INSERT, UPDATE, DELETE ON ${names.join(", ")} TO ${role};
GRANT EXECUTE ON ALL ROUTINES IN SCHEMA ${s} TO ${role};
`;
}

/** A name cannot travel as a parameter, so only characters that mean nothing in SQL are allowed. */
export function checkSchemaName(schema: unknown = "ratchet"): string {
  return checkName("schema", schema, /^(?!pg_)[\w-]{1,63}$/, '_ and -, and not start with "pg_"');
}

function checkName(what: string, name: unknown, pattern: RegExp, others: string): string {
  if (typeof name === "string" && pattern.test(name)) return name;
  throw new InvalidError(`The ${what} ${quote(name)} must be 1 to 63 ASCII letters, digits, ${others}`);
}
