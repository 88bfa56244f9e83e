import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterAll, afterEach, describe, it } from "@std/testing/bdd";
import { spawnSync } from "node:child_process";
import { readFileSync, statSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { CompactedError, FencedError, NoSpaceError, openStore } from "../../../mod.ts";
import { hasWalResetBug } from "../../../src/backends/sqlite/checkpoints.ts";
import { MAX_IDLE_WAL_BYTES, openDatabase } from "../../../src/backends/sqlite/database.ts";
import { translateError } from "../../../src/backends/sqlite/errors.ts";
import { FileLog } from "../../../src/backends/sqlite/file_log.ts";
import { SqliteBackend } from "../../../src/backends/sqlite/mod.ts";
import { app, APPS, nextChanges, times } from "../../support/apps.ts";

const HOUR_MS = 3_600_000;
const root = Deno.makeTempDirSync();
const newPath = () => `${Deno.makeTempDirSync({ dir: root })}/a.db`;
const realNow = Date.now;
const setClockAhead = (ms: number) => void (Date.now = () => realNow() + ms);

/** Runs code in another process, with `store` open on a file. */
function runElsewhere(path: string, code: string): string {
  const entry = new URL("../../../mod.ts", import.meta.url).href;
  const opening = `const store = await (await import("${entry}")).openStore(${JSON.stringify(`sqlite:${path}`)});`;
  return spawnSync(Deno.execPath(), ["eval", "-q", opening + code], { encoding: "utf8" }).stdout;
}

describe("a SQLite store", () => {
  afterEach(() => setClockAhead(0));
  afterAll(() => {
    Date.now = realNow;
    Deno.removeSync(root, { recursive: true });
  });

  describe("that cannot write", () => {
    const OBSTACLES = {
      "another writer is paused": (path: string) => {
        const other = new DatabaseSync(path);
        other.exec("BEGIN IMMEDIATE");
        return () => other.close();
      },
      "the file is read-only": (_: string, client: DatabaseSync) => {
        client.exec("PRAGMA query_only = ON");
        return () => client.exec("PRAGMA query_only = OFF");
      },
    };
    for (const [what, obstruct] of Object.entries(OBSTACLES)) {
      it(`hides what has expired while ${what}, and deletes it afterwards`, async () => {
        const path = newPath();
        const backend = new SqliteBackend(path);
        await using store = await openStore(backend);
        await store.save(app("a"), {});
        const { revision: earlier } = await store.save(app("b"), {}, { ttl: 600 });
        await store.save(app("c"), {});
        const { revision } = await store.save(app("d"), {}, { ttl: 600 });
        const clear = obstruct(path, backend.client);
        setClockAhead(HOUR_MS);

        assertEquals([await store.find(app("b")), (await store.get(app("a"))).id], [undefined, app("a")]);
        assertEquals([await store.count(APPS), await store.count(APPS, { at: earlier })], [2, 2]);
        let page = await store.query(APPS, { limit: 1 });
        const ids = page.items.map(({ id }) => id);
        while (page.continue) {
          page = await store.query(APPS, { limit: 1, continue: page.continue });
          ids.push(...page.items.map(({ id }) => id));
        }
        assertEquals([ids, store.revision, store.counters.retries], [[app("a"), app("c")], revision, 0]);

        clear();
        const events = await nextChanges(store.watch(APPS, { after: revision }), 2);
        assertEquals(events.map(({ type }) => type), ["deleted", "deleted"]);
      });
    }

    it("still shows the holder of a lock whose ticket it cannot delete", async () => {
      const path = newPath();
      runElsewhere(path, `await store.lock("leader", { ttl: 600, holder: "paused" }); Deno.exit();`);
      await using store = await openStore(`sqlite:${path}`);
      const clear = OBSTACLES["another writer is paused"](path);
      setClockAhead(HOUR_MS);
      assertEquals(await store.lockHolder("leader"), "paused");
      clear();
    });

    it("calls a refused write NoSpaceError, but not a failure after which the commit may stand", () => {
      const translate = (errcode: number, committing: boolean) =>
        translateError(
          Object.assign(new Error("disk I/O error"), { code: "ERR_SQLITE_ERROR", errcode }),
          "a",
          committing,
        );
      const [WRITE, FSYNC, SHMSIZE] = [778, 1034, 4874];
      assert(translate(WRITE, true) instanceof NoSpaceError);
      assert(translate(SHMSIZE, false) instanceof NoSpaceError);
      for (const code of [FSYNC, SHMSIZE]) assertEquals(translate(code, true).notApplied, false);
    });
  });

  describe("whose clock steps", () => {
    it("forward, tells a holder before anyone else can have its lock", async () => {
      await using store = await openStore(`sqlite:${newPath()}`);
      const lock = await store.lock("leader", { ttl: 600 });
      setClockAhead(550_000);
      assert(lock.signal.reason instanceof FencedError);
    });

    it("back, frees a dead holder's lock within its TTL, and leaves the TTLs of entries alone", async () => {
      const path = newPath();
      runElsewhere(
        path,
        `const now = Date.now; Date.now = () => now() + ${HOUR_MS};
        await store.save("${app("a")}", {}, { ttl: 600 });
        await store.lock("leader", { ttl: 600 }); Deno.exit();`,
      );
      await using store = await openStore(`sqlite:${path}`);
      assertEquals(await store.tryLock("leader"), undefined);
      setClockAhead(500_000);
      assertEquals(await store.tryLock("leader"), undefined);
      setClockAhead(601_000);
      assert(await store.tryLock("leader"));
      assert(await store.find(app("a")));
    });

    it("back, leaves a live holder its lock", async () => {
      await using store = await openStore(`sqlite:${newPath()}`);
      const lock = await store.lock("leader", { ttl: 600 });
      setClockAhead(-HOUR_MS);
      for (const name of ["a", "b"]) await lock.store.save(app(name), {});
      assert(!lock.signal.aborted);
    });
  });

  it("counts keys in the size of its history, as the memory backend does", async () => {
    const options = { historyBytes: 100_000 };
    for (const url of [`sqlite:${newPath()}`, "memory:"]) {
      await using store = await openStore(url, { sqlite: options, memory: options });
      const keys = store.keyspace("k".repeat(200));
      for (let round = 0; round < 20; round++) await Promise.all(times(50, (n) => keys.save(`${n}`, round)));
      assertEquals(await keys.count({}, { at: `${Number(store.revision) - 100}` }), 50);
      await assertRejects(() => keys.count({}, { at: `${Number(store.revision) - 400}` }), CompactedError);
    }
  });

  it("keeps another's log when it closes after copying its own files", async () => {
    const path = newPath();
    const store = await openStore(`sqlite:${path}`);
    await store.save(app("a"), {});
    for (const suffix of ["", "-wal", "-shm"]) readFileSync(path + suffix);
    runElsewhere(path, `await store.save("${app("b")}", {}); await store.close();`);
    runElsewhere(path, `await store.save("${app("c")}", {}); Deno.kill(Deno.pid, "SIGKILL");`);
    await store.close();
    await using later = await openStore(`sqlite:${path}`);
    assertEquals((await later.query(APPS)).items.map(({ id }) => id), ["a", "b", "c"].map(app));
  });

  it("asks for a sync that reaches the disk on macOS", async () => {
    const backend = new SqliteBackend(newPath());
    assertEquals(backend.client.prepare("PRAGMA fullfsync").get().fullfsync, 1);
    await backend.close();
  });

  describe("on a SQLite with the WAL-reset bug", () => {
    it("knows it by its version", () => {
      const affected = ["3.44.5", "3.45.0", "3.49.9", "3.50.4", "3.51.2"];
      const fixed = ["3.44.6", "3.50.7", "3.51.3", "3.53.0", "4.0.0"];
      assertEquals([...affected, ...fixed].filter(hasWalResetBug), affected);
    });

    it("checkpoints only under the write lock, and keeps its log short", () => {
      const path = newPath();
      const database = openDatabase(path);
      database.function("sqlite_version", () => "3.50.4");
      const log = new FileLog(database, path);
      const rival = new DatabaseSync(path);
      const refusals: string[] = [];
      let checkpoints = 0;
      const exec = database.exec.bind(database);
      const spy = (sql: string) => {
        if (!sql.includes("wal_checkpoint")) return exec(sql);
        checkpoints++;
        try {
          rival.exec("BEGIN IMMEDIATE; ROLLBACK");
        } catch (error) {
          refusals.push(error.message);
        }
        exec(sql);
      };
      Object.defineProperty(database, "exec", { value: spy });

      const value = "x".repeat(1024 * 1024);
      for (let n = 0; n < 20; n++) {
        log.write((head) => {
          const revision = ++head.revision;
          log.append({ key: `/${n}`, revision, after: { key: `/${n}`, value, revision, expiresAt: null } });
        });
        assert(statSync(`${path}-wal`).size < MAX_IDLE_WAL_BYTES + 2 * value.length);
      }
      assertEquals(database.prepare("PRAGMA wal_autocheckpoint").get().wal_autocheckpoint, 0);
      assertEquals([checkpoints, refusals], [2, times(2, () => "database is locked")]);
      rival.close();
      log.close();
    });
  });
});
