import { afterAll, beforeAll } from "@std/testing/bdd";
import pg from "pg";
import { type PostgresCluster, startPostgres, type StartPostgresOptions } from "../../../src/testing/mod.ts";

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
