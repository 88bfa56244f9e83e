import { afterAll, beforeAll } from "@std/testing/bdd";
import { execFile } from "node:child_process";
import { readFileSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import pg from "pg";
import {
  type PostgresCluster,
  type PostgresMember,
  startPostgres,
  type StartPostgresOptions,
} from "../../../src/testing/mod.ts";
import { findPostgres } from "../../../src/testing/servers/binaries.ts";

let schemas = 0;

export const newSchema = () => `test_${++schemas}`;

/** A cluster for the tests of one suite. They keep apart by each taking a schema of its own. */
export function sharedCluster(options?: StartPostgresOptions) {
  const shared = {
    postgres: undefined as unknown as PostgresCluster,
    /** A URL for these members or proxies, by default the primary. */
    url(schema = newSchema(), hosts: { endpoint: string }[] = [shared.postgres.primary]) {
      return shared.postgres.urlOf(hosts.map(({ endpoint }) => endpoint), { schema });
    },
    sql: (text: string, values?: unknown[]) => shared.postgres.primary.query(text, values),
  };
  beforeAll(async () => void (shared.postgres = await startPostgres(options)));
  afterAll(() => shared.postgres.stop());
  return shared;
}

/** A plain session as the store's role. */
export async function connect(url: string) {
  const client = new pg.Client(url.replace(/\?.*/, ""));
  await client.connect();
  return Object.assign(client, { [Symbol.asyncDispose]: () => client.end() });
}

/** The same URL with another login. */
export const as = (login: string, url: string) => url.replace(/\/\/.*@/, `//${login}@`);

/** The sessions of the store that has this `application_name`. */
export function sessionsOf(member: PostgresMember, name: string) {
  return member.query("SELECT pid, state, wait_event FROM pg_stat_activity WHERE application_name = $1", [name]);
}

/** Where one of the server's own programs is, such as `pg_dump`. */
export function toolPath(name: string): string {
  return join(dirname(realpathSync(findPostgres()!)), name);
}

export const runTool = (name: string, ...args: string[]) => promisify(execFile)(toolPath(name), args);

/** Makes a schema as the first release with this backend did. If it `isLocked`, the store's role may not migrate it. */
export async function makeReleasedSchema(member: PostgresMember, schema: string, { isLocked = false } = {}) {
  const sql = readFileSync(join(import.meta.dirname!, "../../fixtures/released/4052982/postgres.sql"), "utf8");
  await member.query(`SET ROLE ratchet; ${sql.replaceAll("ratchet", schema)}`);
  if (!isLocked) return;
  await member.query(`ALTER TABLE ${schema}.head OWNER TO postgres; GRANT ALL ON ${schema}.head TO ratchet`);
}
