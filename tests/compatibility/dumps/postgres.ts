// Copies the rows of the schema "ratchet" in SQL, without any of the store's code.
import type { PostgresCluster } from "../../../src/testing/mod.ts";

export interface PostgresDump {
  dumpedAt: string;
  /** Each table's rows. */
  tables: Record<string, object[]>;
}

export async function dumpPostgres({ primary }: PostgresCluster): Promise<PostgresDump> {
  const tables = {};
  for (const { tablename } of await primary.query("SELECT tablename FROM pg_tables WHERE schemaname = 'ratchet'")) {
    const rows = await primary.query(`SELECT to_json(t) AS row FROM ratchet.${tablename} t`);
    tables[tablename] = rows.map(({ row }) => row);
  }
  return { dumpedAt: new Date().toISOString(), tables };
}

/** Runs `schema` as the store's role and loads the rows. Each entry has the time left that it had at the dump. */
export async function restorePostgres(
  { primary }: PostgresCluster,
  schema: string,
  { dumpedAt, tables }: PostgresDump,
) {
  await primary.query(`SET ROLE ratchet; ${schema}`);
  for (const [name, rows] of Object.entries(tables)) {
    const table = `ratchet.${name}`;
    await primary.query(`TRUNCATE ${table}`);
    const insert = `INSERT INTO ${table} SELECT * FROM json_populate_recordset(NULL::${table}, $1)`;
    await primary.query(insert, [JSON.stringify(rows)]);
  }
  const shiftSeconds = (Date.now() - Date.parse(dumpedAt)) / 1000;
  for (const [table, column] of [["entries", "expires_at"], ["log", "expires_at"], ["head", "next_expiry"]]) {
    await primary.query(`UPDATE ratchet.${table} SET ${column} = ${column} + make_interval(secs => $1)`, [
      shiftSeconds,
    ]);
  }
}
