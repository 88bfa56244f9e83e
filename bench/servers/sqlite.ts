import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { openStore } from "../../mod.ts";
import { cycle, type Data, dataOf, idOf } from "../data.ts";
import type { Race } from "./measure.ts";

const ENTRIES = 2048, BURST = 100;

/** The peer is one table of keys and JSON, with no history, that is synced to disk as often. */
export async function raceOnSqlite(run: (races: Race[]) => Promise<void>): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "ratchet-bench-"));
  const store = await openStore<Data>(`sqlite:${join(folder, "ours.db")}`);
  const database = new DatabaseSync(join(folder, "theirs.db"));
  database.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE kv (key TEXT PRIMARY KEY, value)`);
  const select = database.prepare("SELECT value FROM kv WHERE key = ?");
  const upsert = database.prepare("INSERT INTO kv VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value");

  const next = cycle(Array.from({ length: ENTRIES }, (_, n) => ({ id: idOf("sqlite", n), data: dataOf(n) })));
  let version = 0;
  // SQLite skips the write of a row that has not changed.
  const changed = ({ id, data } = next()) => ({ id, data: { ...data, location: `zone-${version++}` } });
  const save = {
    peer: "`node:sqlite`",
    ours: ({ id, data } = changed()) => store.save(id, data),
    theirs: ({ id, data } = changed()) => Promise.resolve(upsert.run(id, JSON.stringify(data))),
  };
  const inBurst = (get: (id: string) => unknown) => async () => {
    for (let i = 0; i < BURST; i++) await get(next().id);
  };
  try {
    await Promise.all(Array.from({ length: ENTRIES }, () => save.ours()));
    await Promise.all(Array.from({ length: ENTRIES }, () => save.theirs()));
    await run([
      {
        work: "SQLite get",
        peer: save.peer,
        ours: inBurst((id) => store.get(id)),
        theirs: inBurst((id) => JSON.parse(select.get(id)!.value as string)),
        oursPerCall: BURST,
        theirsPerCall: BURST,
      },
      { work: "SQLite save, 1 caller", ...save },
      { work: "SQLite save, 64 callers", callers: 64, ...save },
    ]);
  } finally {
    await store.close();
    database.close();
    rmSync(folder, { recursive: true });
  }
}
