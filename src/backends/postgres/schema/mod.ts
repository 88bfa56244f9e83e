/**
 * What the backend keeps in the database: five tables, and the functions through which every call reads and writes
 * them. A function costs one round trip, and keeps its plans even behind a pooler. docs/formats.md has the format.
 *
 * @module
 */
import { quote } from "../../../../ordering/quote.ts";
import { InvalidError } from "../../../errors.ts";
import { migrationScript, TABLES } from "./script.ts";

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
 * The SQL that makes the backend's tables and functions, or brings those of an older release up to date, for an
 * application that may not. It can be run again, and while stores are running.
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
  const name = checkSchemaName(schema);
  if (role === undefined) return migrationScript(name);
  const grantee = checkName("role", role, /^[\w@.-]{1,63}$/, "_, -, . and @");
  return migrationScript(name) + grants(`"${name}"`, `"${grantee}"`);
}

function grants(schema: string, role: string): string {
  return `GRANT USAGE ON SCHEMA ${schema} TO ${role};
GRANT SELECT, INSERT, UPDATE, DELETE ON ${TABLES.map((table) => `${schema}.${table}`).join(", ")} TO ${role};
GRANT EXECUTE ON ALL ROUTINES IN SCHEMA ${schema} TO ${role};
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
