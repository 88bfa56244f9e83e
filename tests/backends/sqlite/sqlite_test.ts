import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterAll, describe, it } from "@std/testing/bdd";
import { dirname } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { fileURLToPath } from "node:url";
import { CompactedError, CorruptError, InvalidError, NoSpaceError, openStore } from "../../../mod.ts";
import { SqliteBackend } from "../../../src/backends/sqlite/mod.ts";
import { app, APPS, nextChanges, sleep, times } from "../../support/apps.ts";

describe("the SQLite backend", () => {
  const root = Deno.makeTempDirSync();
  const newPath = (name = "store.db") => `${Deno.makeTempDirSync({ dir: root })}/${name}`;
  const startWriter = (path: string, count: number) => {
    const script = fileURLToPath(new URL("writer_process.ts", import.meta.url));
    const args = ["run", "-A", "--no-check", script, `sqlite:${path}`, `${count}`];
    return new Deno.Command(Deno.execPath(), { args, stdout: "piped" }).spawn();
  };
  afterAll(() => Deno.remove(root, { recursive: true }));

  it("keeps entries, pages, cursors and TTLs across a restart", async () => {
    const url = `sqlite:${newPath("odd ?#%20' name.db")}`;
    const first = await openStore(url);
    const [a, b] = [await first.save(app("a"), { n: 1 }), await first.save(app("b"), { n: 1 })];
    const page = await first.query(APPS, { limit: 1 });
    await first.save(app("b"), { n: 2 }, { ttl: 0.2 });
    await first.close();
    await sleep(250);

    await using second = await openStore(url);
    assertEquals([await second.get(app("a")), await second.find(app("b"))], [a, undefined]);
    assertEquals((await second.query(APPS, { continue: page.continue })).items, [b]);
    const events = await nextChanges(second.watch(APPS, { after: page.revision }), 2);
    assertEquals(events.map(({ type }) => type), ["modified", "deleted"]);
  });

  it("loses no update between processes that start together, and shows each to a watch", async () => {
    const path = newPath();
    const writers = times(3, () => startWriter(path, 50).output());
    await using store = await openStore(`sqlite:${path}`);
    const events = await nextChanges(store.watch(app("counter"), { after: "1" }), 150);
    assertEquals(events.map(({ entry }) => entry.data.n), times(150, (n) => n + 1));
    assertEquals((await Promise.all(writers)).map(({ code }) => code), [0, 0, 0]);
  });

  it("keeps every acknowledged write through kill -9", async () => {
    const path = newPath();
    for (let round = 1; round <= 3; round++) {
      const writer = startWriter(path, 100_000);
      let output = "", killed = false;
      for await (const text of writer.stdout.pipeThrough(new TextDecoderStream())) {
        output += text;
        if (!killed && (killed = output.length > 100 * round)) writer.kill("SIGKILL");
      }
      assertEquals((await writer.status).signal, "SIGKILL");
      const acknowledged = Number(output.trim().split("\n").at(-1));
      await using store = await openStore<{ n: number }>(`sqlite:${path}`);
      const { n } = (await store.get(app("counter"))).data;
      assert(n === acknowledged || n === acknowledged + 1, `${n} is stored, and ${acknowledged} was acknowledged`);
    }
  });

  it("shares one commit between waiting writes, unless told not to", async () => {
    const logGrowth = async (coalesce: boolean) => {
      const path = newPath();
      await using store = await openStore(`sqlite:${path}`, { coalesce });
      await Promise.all(times(64, (n) => store.save(app(n), {})));
      return Deno.statSync(`${path}-wal`).size;
    };
    assert(await logGrowth(true) * 5 < await logGrowth(false));
  });

  for (
    const [limit, options] of [["revisions", { historyRevisions: 200 }], ["bytes", { historyBytes: 200_000 }]] as const
  ) {
    it(`stays bounded under endless updates, by ${limit}, as the memory backend does`, async () => {
      const backend = new SqliteBackend(newPath(), options);
      await using file = await openStore(backend);
      await using memory = await openStore("memory:", { memory: options });
      const pagesAfter = async (rounds: number) => {
        for (let round = 0; round < rounds; round++) {
          await Promise.all(
            [file, memory].flatMap((store) => times(50, (n) => store.save(app(n), { text: "x".repeat(1000) }))),
          );
        }
        return backend.client.prepare("PRAGMA page_count").get()!.page_count as number;
      };
      const settled = await pagesAfter(20);
      assert(await pagesAfter(80) <= settled * 1.2);
      for (const store of [file, memory]) {
        assertEquals(await store.count(APPS, { at: `${Number(store.revision) - 100}` }), 50);
        await assertRejects(() => store.count(APPS, { at: `${Number(store.revision) - 400}` }), CompactedError);
      }
    });
  }

  it("reports a full disk as NoSpaceError, for only the write that does not fit", async () => {
    const backend = new SqliteBackend(newPath());
    await using store = await openStore(backend);
    await store.save(app("kept"), { n: 1 });
    backend.client.exec("PRAGMA max_page_count = 30");
    const large = { text: "x".repeat(500_000) };
    await Promise.all([
      assertRejects(() => store.save(app("kept"), large), NoSpaceError),
      store.save(app("small"), { n: 2 }),
    ]);
    assertEquals((await store.query(APPS)).items.map(({ data }) => data), [{ n: 1 }, { n: 2 }]);
    backend.client.exec("PRAGMA max_page_count = 10000");
    assertEquals((await store.save(app("kept"), large)).data, large);
  });

  it("waits for another writer's lock without holding up reads", async () => {
    const path = newPath();
    await using store = await openStore(`sqlite:${path}`);
    const other = new DatabaseSync(path);
    other.exec("BEGIN IMMEDIATE");
    const saving = store.save(app("a"), {});
    assertEquals(await store.find(app("a")), undefined);
    other.close();
    await saving;
    assert(store.counters.retries > 0);
  });

  it("refuses a newer or foreign file, and leaves it untouched", async () => {
    const withSql = (sql: string) => (path: string) => {
      const database = new DatabaseSync(path);
      database.exec(sql);
      database.close();
    };
    const makers: [(path: string) => unknown, string][] = [
      [(path) => Deno.writeTextFileSync(path, "Dear diary, ".repeat(100)), "not a Ratchet database"],
      [(path) => Deno.writeTextFileSync(path, "x"), "not a Ratchet database"],
      [withSql("CREATE TABLE notes (text)"), "not a Ratchet database"],
      [withSql("PRAGMA journal_mode = WAL; CREATE TABLE head (revision)"), "not a Ratchet database"],
      [
        (path) => new SqliteBackend(path).close().then(() => withSql("PRAGMA user_version = 2")(path)),
        "format version 2",
      ],
    ];
    for (const [make, message] of makers) {
      const path = newPath();
      await make(path);
      const folder = () => [...Deno.readDirSync(dirname(path))].map(({ name }) => name);
      const before = [folder(), Deno.readFileSync(path)];
      await assertRejects(() => openStore(`sqlite:${path}`), InvalidError, message);
      assertEquals([folder(), Deno.readFileSync(path)], before);
    }
  });

  it("names the trouble with a path or a damaged file", async () => {
    await assertRejects(() => openStore("sqlite:"), InvalidError, "path");
    await assertRejects(() => openStore(`sqlite:${root}/no/such/folder.db`), InvalidError, "folder must exist");
    const path = newPath();
    await new SqliteBackend(path).close();
    Deno.writeFileSync(path, Deno.readFileSync(path).fill(0xff, 4096));
    await assertRejects(async () => {
      await using store = await openStore(`sqlite:${path}`);
      await store.query(APPS);
    }, CorruptError);
  });
});
