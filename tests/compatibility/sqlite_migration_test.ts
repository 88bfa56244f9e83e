import { assert, assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { DatabaseSync } from "node:sqlite";
import { openStore } from "../../mod.ts";
import { workspace } from "../cli/support.ts";
import { app, times } from "../support/apps.ts";
import { describeWithRelease, importReleased, RELEASES } from "../support/released.ts";

const HOUR_MS = 3_600_000;
const realNow = Date.now;

function rowOf(path: string, sql: string) {
  using database = new DatabaseSync(path, { readOnly: true });
  return { ...database.prepare(sql).get() };
}

for (const release of RELEASES) {
  describeWithRelease(release, `a SQLite file that ${release} made and still uses`, () => {
    const openOld = async (url: string, options = {}) => (await importReleased(release)).openStore(url, options);

    it("is read without a write, and migrated by the first one", async () => {
      using files = workspace();
      const path = files.path("a.db");
      await using old = await openOld(`sqlite:${path}`);
      const entry = await old.save(app("a"), {});
      const paused = new DatabaseSync(path);
      paused.exec("BEGIN IMMEDIATE");
      await using store = await openStore(`sqlite:${path}`);
      assertEquals(await store.get(app("a")), entry);
      paused.close();

      await store.save(app("b"), {});
      assertEquals(rowOf(path, "SELECT number, user_version FROM migrations, pragma_user_version"), {
        number: 1,
        user_version: 1,
      });
      await old.delete(app("b"));
      await using reopened = await openOld(`sqlite:${path}`);
      assertEquals(await reopened.find(app("b")), undefined);
    });

    it("keeps both counts of its history exact, whoever writes and compacts", async () => {
      using files = workspace();
      const path = files.path("a.db");
      await using old = await openOld(`sqlite:${path}`, { sqlite: { historyRevisions: 60 } });
      await using store = await openStore(`sqlite:${path}`, { sqlite: { historyBytes: 20_000 } });
      for (let round = 0; round < 20; round++) {
        for (const [client, count] of [[old, round % 3 ? 4 : 40], [store, 10]]) {
          await Promise.all(times(count, (n) => client.save(app(`é${n}`), { round })));
          await client.delete(app("é0"));
        }
        const counted = `SELECT total(length(value)) AS history_bytes,
          total(2 * length(CAST(key AS BLOB)) + 64) AS history_key_bytes
          FROM versions WHERE ended < ${Number.MAX_SAFE_INTEGER}`;
        assertEquals(rowOf(path, "SELECT history_bytes, history_key_bytes FROM head"), rowOf(path, counted));
      }
      assert(rowOf(path, "SELECT compacted FROM head").compacted > 1);
    });

    if (release === "7845361") return; // It had no locks.

    it("keeps a lock that the release took after the clock stepped back", async () => {
      using files = workspace();
      const url = `sqlite:${files.path("a.db")}`;
      await using old = await openOld(url);
      await using store = await openStore(url);
      Date.now = () => realNow() + HOUR_MS;
      await store.save(app("a"), {}).finally(() => Date.now = realNow);
      await old.lock("leader", { ttl: 600, holder: "old" });
      await store.save(app("b"), {});
      assertEquals(await store.lockHolder("leader"), "old");
    });
  });
}
