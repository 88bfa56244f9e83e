import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { openStore } from "../../mod.ts";
import { Interruption } from "../../src/cli/failure.ts";
import { app, GROUP, jsonLines, type Options, type Workspace, workspace } from "./support.ts";

const ITEMS = [
  { id: GROUP, apiVersion: "v1", contentType: "application/json", data: { location: "westeurope" } },
  { id: `${GROUP}2`, data: {} },
  { id: app("Web"), data: { replicas: 1 } },
  { key: "/blobs/logo", base64: "iVBO/w==" },
  { key: "/jobs/1", text: '\ufeff{"n": 9007199254740993}' },
];
const many = (count: number) =>
  Array.from({ length: count }, (_, i) => ({ id: app(`a${i}`), data: { pad: "é".repeat(500) } }));
const exported = async (w: Workspace, ...args: string[]) => (await w.json(["export", ...args])).slice(1, -1);

async function filled(items: object[] = ITEMS) {
  const w = workspace();
  await w.json(["import"], { stdin: jsonLines(items) });
  return w;
}

/** Acts once, as soon as the progress line names `stage`. The clock is hurried, so that it shows at once. */
async function during(w: Workspace, args: string[], stage: string, act: () => unknown, options?: Options) {
  const { now } = performance;
  let skipped = 0;
  let acted: unknown;
  performance.now = () => now.call(performance) + (acted ? skipped : skipped += 100);
  try {
    const onOutput = (text: string) => text.includes(stage) && (acted ??= act() ?? true);
    const result = await w.ratchet([...args, "--timeout", "100000"], { isTTY: true, onOutput, ...options });
    await acted;
    return result;
  } finally {
    performance.now = now;
  }
}

describe("export, import and copy", () => {
  it("carry scopes, resources, labels and the bytes of plain keys", async () => {
    using from = await filled();
    using viaFile = workspace();
    using direct = workspace();
    await from.json(["export", from.path("all.jsonl"), "--keys", "/"]);
    await viaFile.json(["import", from.path("all.jsonl")]);
    await from.json(["copy", from.url, direct.url, "--keys", "blobs", "--keys", "/jobs/", "--keys", "jobs/x"]);
    for (const w of [viaFile, direct]) assertEquals(await exported(w, "--keys", "/"), ITEMS);
  });

  it("take one scope, or an earlier revision", async () => {
    using w = await filled();
    assertEquals(await exported(w, "--scope", GROUP), [ITEMS[0], ITEMS[2]]);
    const [{ revision }] = await w.json(["export"]);
    await w.json(["delete", GROUP]);
    assertEquals(await exported(w, "--at", revision), ITEMS.slice(0, 3));
    assertMatch((await w.ratchet(["export", "--at", revision])).stderr, /shop" has changed or gone.*TTL/);
  });

  it("say when plain keys are left behind", async () => {
    using w = await filled();
    assertStringIncludes((await w.ratchet(["export", "-q"])).stderr, "left behind: 2");
    assertStringIncludes((await w.ratchet(["export", "--keys", "jobs"])).stderr, "left behind: 1");
    assertEquals((await w.ratchet(["export", "--no-keys", "-q"])).stderr, "");
  });

  it("carry the time that an entry has left, without writing to the source", async () => {
    using from = await filled([{ id: GROUP, data: {}, ttl: 900 }, { key: "/lock", text: "me", ttl: 900 }]);
    using to = workspace();
    const before = await from.json(["status"]);
    await from.json(["copy", from.url, to.url, "--keys", "/"]);
    assertEquals((await exported(to, "--keys", "/")).map(({ ttl }) => ttl > 600 && ttl <= 900), [true, true]);
    assertEquals(await from.json(["status"]), before);
    await to.json(["save", GROUP, "-d", "{}"]);
    assertEquals((await from.ratchet(["copy", from.url, to.url])).code, 4);
  });

  it("skip what is identical, and write nothing if anything differs", async () => {
    using w = await filled();
    const stdin = jsonLines([{ id: app("new"), data: {} }, { ...ITEMS[0], apiVersion: "v2" }, ITEMS[2]]);
    const before = await w.json(["status"]);
    const refused = await w.ratchet(["import"], { stdin });
    assertEquals(refused.code, 4);
    assertStringIncludes(refused.stderr, `differs: "${GROUP}"`);
    const tally = { dryRun: false, total: 3, created: 0, replaced: 0, identical: 1, kept: 0 };
    assertEquals(await w.json(["import", "--overwrite", "--dry-run"], { stdin }), [
      { ...tally, dryRun: true, created: 1, replaced: 1 },
    ]);
    assertEquals(await w.json(["status"]), before);
    assertEquals(await w.json(["import", "--keep-existing"], { stdin }), [{ ...tally, created: 1, kept: 1 }]);
    assertEquals(await w.json(["import", "--overwrite"], { stdin }), [{ ...tally, replaced: 1, identical: 2 }]);
    assertEquals((await w.json(["get", GROUP]))[0].apiVersion, "v2");
  });

  it("replace a file only when asked, and never the store", async () => {
    using w = await filled();
    const file = w.path("out.jsonl");
    writeFileSync(file, "precious");
    assertEquals((await w.ratchet(["export", file])).code, 4);
    await w.json(["export", file, "--overwrite", "--dry-run"]);
    assertEquals(readFileSync(file, "utf8"), "precious");
    await w.json(["export", file, "--overwrite"]);
    assertMatch(readFileSync(file, "utf8"), /"count":3}\n$/);
    assertEquals((await w.ratchet(["export", w.path("store.db"), "--overwrite"])).code, 5);
  });

  it("leave no file when an export is interrupted", async () => {
    using w = await filled(many(300));
    const stop = new AbortController();
    const interrupt = () => stop.abort(new Interruption(130));
    assertEquals((await during(w, ["export", w.path("out")], "Reading", interrupt, { signal: stop.signal })).code, 130);
    assertEquals(readdirSync(w.directory).filter((name) => name.startsWith("out")), []);
  });

  it("finish an interrupted import when run again", async () => {
    using w = workspace();
    const stdin = jsonLines(many(600));
    const stop = new AbortController();
    const interrupt = () => stop.abort(new Interruption(130));
    const { code, stderr } = await during(w, ["import"], "Writing", interrupt, { stdin, signal: stop.signal });
    assertEquals(code, 130);
    assertStringIncludes(stderr, "run the same command again");
    const [{ created, identical }] = await w.json(["import"], { stdin });
    assert(created > 0 && identical > 0);
    assertEquals([created + identical], await w.json(["query", "--count"]));
    assertEquals(created + identical, 600);
  });

  it("notice another writer, before the write or after it", async () => {
    for (const [stage, code] of [["Writing", 4], ["Checking", 10]] as const) {
      using w = workspace();
      await using rival = await openStore(w.url, { timeoutMs: 1e8 });
      const meddle = () => rival.save(app("a1499"), { rival: true });
      const result = await during(w, ["import"], stage, meddle, { stdin: jsonLines(many(1500)) });
      assertEquals(result.code, code, result.stderr);
      assertEquals((await rival.get(app("a1499"))).data, { rival: true });
    }
  });

  it("name an entry that cannot be read, and go on only when asked", async () => {
    using w = await filled([{ id: GROUP, data: {} }, { id: app("big"), data: { n: 1234567 } }]);
    const database = new DatabaseSync(w.path("store.db"));
    for (const { name } of database.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").all()) {
      if (!database.prepare(`SELECT 1 FROM pragma_table_info(?) WHERE name = 'value'`).get(name)) continue;
      database.exec(
        `UPDATE ${name} SET value = CAST(replace(CAST(value AS TEXT), '1234567', 'damage') AS BLOB)
        WHERE CAST(value AS TEXT) LIKE '%1234567%'`,
      );
    }
    database.close();
    const { code, stdout, stderr } = await w.ratchet(["export"]);
    assertEquals([code, stdout.includes('"end"')], [9, false]);
    assertMatch(stderr, /applications\/big.*not JSON/);
    assertEquals(await exported(w, "--skip-corrupt"), [{ id: GROUP, data: {} }]);
  });
});
