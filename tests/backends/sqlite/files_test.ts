import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterAll, describe, it } from "@std/testing/bdd";
import { existsSync, readdirSync, renameSync, rmSync, statSync, symlinkSync, truncateSync } from "node:fs";
import {
  AlreadyExistsError,
  ClosedError,
  CorruptError,
  InvalidError,
  openStore,
  OutcomeUnknownError,
  UnsupportedError,
} from "../../../mod.ts";
import { SqliteBackend } from "../../../src/backends/sqlite/mod.ts";
import { app, APPS, nextChanges, times } from "../../support/apps.ts";

const LOSS = "was deleted, moved or replaced";

describe("the files of a SQLite store", () => {
  const root = Deno.makeTempDirSync();
  const newFolder = () => Deno.makeTempDirSync({ dir: root });
  afterAll(() => Deno.remove(root, { recursive: true }));

  async function filled(path: string, name = "before") {
    const store = await openStore(`sqlite:${path}`);
    await store.save(app(name), {});
    return store;
  }

  async function idsIn(path: string) {
    await using store = await openStore(`sqlite:${path}`);
    return (await store.query(APPS)).items.map(({ id }) => id);
  }

  const LOSSES: Record<string, (folder: string) => unknown> = {
    "the file is deleted": (folder) => rmSync(`${folder}/a.db`),
    "the file is emptied": (folder) => truncateSync(`${folder}/a.db`),
    "its log is deleted": (folder) => rmSync(`${folder}/a.db-wal`),
    "its log's index is deleted": (folder) => rmSync(`${folder}/a.db-shm`),
    "its folder is deleted": (folder) => rmSync(folder, { recursive: true }),
    "its folder is moved": (folder) => renameSync(folder, `${folder}.old`),
  };
  for (const [what, lose] of Object.entries(LOSSES)) {
    it(`fail every call once ${what}`, async () => {
      const folder = newFolder();
      await using store = await filled(`${folder}/a.db`);
      lose(folder);
      await assertRejects(() => store.save(app("after"), {}), CorruptError, LOSS);
      await assertRejects(() => store.deleteAll(APPS), CorruptError, LOSS);
      await assertRejects(() => store.get(app("before")), CorruptError, LOSS);
      await assertRejects(() => store.backup(`${newFolder()}/b.db`), CorruptError, LOSS);
    });
  }

  it("end a watch, with no call to prompt it", async () => {
    const path = `${newFolder()}/a.db`;
    await using store = await filled(path);
    const events = store.watch(APPS);
    await assertRejects(
      async () => {
        for await (const event of events) if (event.type === "bookmark") rmSync(path, { force: true });
      },
      CorruptError,
      LOSS,
    );
  });

  for (const isNoticed of [true, false]) {
    it(`leave a moved file whole, and its replacement too, ${isNoticed ? "after a refused save" : "at close"}`, async () => {
      const folder = newFolder();
      await (await filled(`${folder}/new.db`, "other")).close();
      const store = await filled(`${folder}/a.db`);
      renameSync(`${folder}/a.db`, `${folder}/old.db`);
      renameSync(`${folder}/new.db`, `${folder}/a.db`);
      if (isNoticed) await assertRejects(() => store.save(app("after"), {}), CorruptError, LOSS);
      await store.close();
      assertEquals([await idsIn(`${folder}/old.db`), await idsIn(`${folder}/a.db`)], [[app("before")], [app("other")]]);
    });
  }

  it("leave alone a new store at the same path", async () => {
    const path = `${newFolder()}/a.db`;
    const old = await filled(path);
    rmSync(path);
    await using fresh = await filled(path, "fresh");
    await assertRejects(() => old.save(app("after"), {}), CorruptError, LOSS);
    await old.close();
    await fresh.save(app("later"), {});
    assertEquals(await idsIn(path), [app("fresh"), app("later")]);
  });

  it("are followed through a symbolic link, until that points elsewhere", async () => {
    const folder = newFolder();
    symlinkSync(`${folder}/a.db`, `${folder}/link`);
    await using store = await filled(`${folder}/link`);
    await (await filled(`${folder}/b.db`)).close();
    await store.save(app("still"), {});
    rmSync(`${folder}/link`);
    symlinkSync(`${folder}/b.db`, `${folder}/link`);
    await assertRejects(() => store.save(app("after"), {}), CorruptError, LOSS);
  });

  it("do not acknowledge a write during which the file went", async () => {
    const path = `${newFolder()}/a.db`;
    const backend = new SqliteBackend(path);
    await using store = await openStore(backend);
    backend.client.function("lose", () => (rmSync(path), null));
    backend.client.exec("CREATE TEMP TRIGGER losing AFTER INSERT ON versions BEGIN SELECT lose(); END");
    await assertRejects(() => store.save(app("a"), {}), OutcomeUnknownError, LOSS);
  });

  describe("in a backup", () => {
    it("keep entries, ETags, TTLs and history, while writes go on", async () => {
      const folder = newFolder();
      await using store = await filled(`${folder}/a.db`);
      const kept = await store.save(app("kept"), { n: 1 }, { ttl: 1000 });
      await Promise.all([store.backup(`${folder}/b.db`), ...times(20, (n) => store.save(app(n), {}))]);
      assertEquals(readdirSync(folder).filter((name) => name.startsWith("b")), ["b.db"]);
      assertEquals(statSync(`${folder}/b.db`).mode & 0o777, 0o600);

      await using copy = await openStore(`sqlite:${folder}/b.db`);
      assertEquals(await copy.get(kept.id), kept);
      await copy.update(kept.id, (data, { ttl }) => (assert(ttl! > 900), data));
      assertEquals((await nextChanges(copy.watch(APPS, { after: "1" }), 2))[1].entry, kept);
    });

    it("can come from a database with no file", async () => {
      await using store = await filled(":memory:");
      const path = `${newFolder()}/b.db`;
      await store.backup(path);
      assertEquals(await idsIn(path), [app("before")]);
    });

    it("replace a file only when told to, and never a database that is open", async () => {
      const folder = newFolder();
      const store = await filled(`${folder}/a.db`);
      await using _open = await filled(`${folder}/open.db`);
      await (await filled(`${folder}/b.db`, "other")).close();
      symlinkSync(`${folder}/a.db`, `${folder}/link`);
      const before = readdirSync(folder);

      await assertRejects(() => store.backup(`${folder}/b.db`), AlreadyExistsError);
      for (const name of ["a.db", "a.db-wal", "a.db-shm", "link", "open.db", "", "no/b.db"]) {
        await assertRejects(() => store.backup(`${folder}/${name}`, { overwrite: true }), InvalidError);
      }
      const stop = new AbortController(), stopped = store.backup(`${folder}/c.db`, { signal: stop.signal });
      stop.abort(new RangeError("stop"));
      await assertRejects(() => stopped, RangeError);
      assertEquals([readdirSync(folder), await idsIn(`${folder}/b.db`)], [before, [app("other")]]);

      await store.backup(`${folder}/b.db`, { overwrite: true });
      assertEquals(await idsIn(`${folder}/b.db`), [app("before")]);
      await store.close();
      await assertRejects(() => store.backup(`${folder}/c.db`), ClosedError);
    });

    it("are for SQLite alone", async () => {
      await using store = await openStore("memory:");
      await assertRejects(() => store.backup(`${root}/none.db`), UnsupportedError, "ratchet export");
      assert(!existsSync(`${root}/none.db`));
    });
  });
});
