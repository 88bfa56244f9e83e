// @ts-types="@types/pg"
import pg from "pg";
import { openStore } from "../../mod.ts";
import { startPostgres } from "../../src/testing/mod.ts";
import { cycle, type Data, dataOf, idOf, TYPES } from "../data.ts";
import type { Race } from "./measure.ts";

const KEYS = 2000, MANY = 200_000;
const PEER = "npm:pg, a pool of ten";

type Run = (races: Race[]) => Promise<void>;

/** Races saves and gets of 1 KB values against a prepared upsert and select. Both sides sync each commit to disk. */
export async function raceOnPostgres(run: Run): Promise<string> {
  await using postgres = await startPostgres({ settings: { fsync: "on" } });
  await using store = await openStore<Data>(postgres.url, { timeoutMs: 60_000 });
  const pool = new pg.Pool({ connectionString: postgres.url, max: 10 });
  await using _ = { [Symbol.asyncDispose]: () => pool.end() };
  await pool.query("CREATE TABLE plain (id text PRIMARY KEY, data text NOT NULL)");
  const upsert = "INSERT INTO plain VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET data = excluded.data";
  const select = "SELECT data FROM plain WHERE id = $1";

  const entries = Array.from({ length: KEYS }, (_, n) => ({ id: idOf("local", n), data: dataOf(n) }));
  const ours = cycle(entries), theirs = cycle(entries);
  const save = {
    ours: ({ id, data } = ours()) => store.save(id, data),
    theirs: ({ id, data } = theirs()) =>
      pool.query({ name: "upsert", text: upsert, values: [id, JSON.stringify(data)] }),
  };
  const get = {
    ours: () => store.get(ours().id),
    theirs: async () =>
      JSON.parse((await pool.query({ name: "select", text: select, values: [theirs().id] })).rows[0].data),
  };
  await Promise.all(entries.flatMap(() => [save.ours(), save.theirs()]));
  await run([
    { work: "Postgres save, 64 callers", peer: PEER, callers: 64, ...save },
    { work: "Postgres get, 64 callers", peer: PEER, callers: 64, ...get },
    { work: "Postgres save, 1 caller", peer: PEER, ...save },
    { work: "Postgres get, 1 caller", peer: PEER, ...get },
  ]);
  return `Postgres ${postgres.version}.`;
}

/** Counts the rows that the server reads for one type of ten, and for one scope of twenty, among 200,000 entries. */
export async function indexUseOnPostgres(): Promise<string> {
  await using postgres = await startPostgres();
  const open = () => openStore<{ n: number }>(postgres.url, { timeoutMs: 60_000 });
  {
    await using store = await open();
    for (let first = 0; first < MANY; first += 1000) {
      await Promise.all(Array.from({ length: 1000 }, (_, n) => store.save(idOf("local", first + n), { n })));
    }
  }
  // A session reports its counts as it ends.
  const counts = async () => {
    while ((await postgres.primary.query("SELECT FROM pg_stat_activity WHERE usename = 'ratchet'")).length > 0);
    const [row] = await postgres.primary.query<{ indexed: number; scanned: number }>(
      "SELECT idx_tup_fetch::int AS indexed, seq_tup_read::int AS scanned FROM pg_stat_user_tables WHERE relname = 'entries'",
    );
    return row;
  };
  const queries = {
    "one type": { rootScope: "/planes/radius/local", scopeRecursive: true, resourceType: TYPES[3] },
    "one scope": { rootScope: "/planes/radius/local/resourceGroups/group-7" },
  };
  const lines = [];
  for (const [name, query] of Object.entries(queries)) {
    const before = await counts();
    const store = await open();
    const began = performance.now();
    const { length } = await Array.fromAsync(store.scan(query));
    const ms = Math.round(performance.now() - began);
    await store.close();
    const { indexed, scanned } = await counts();
    lines.push(
      `On Postgres, ${name} is ${length} of ${MANY} entries, and takes ${ms} ms: the server reads ` +
        `${indexed - before.indexed} rows by index, and ${scanned - before.scanned} by scanning.`,
    );
  }
  return lines.join("\n");
}
