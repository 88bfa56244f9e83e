// Backs up an open SQLite store. Had that cost this process its locks, the other one would take itself for the last
// user of the file, and delete the log as it leaves.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync } from "node:fs";
import process from "node:process";
import { openStore } from "@ratchet/store";

const folder = mkdtempSync("backup-"), id = "/planes/radius/local";
const get = (file) =>
  JSON.parse(
    execFileSync(process.execPath, ["jobs.mjs", "cli", "get", id, "--json", "-s", `sqlite:${folder}/${file}`]),
  );

const store = await openStore(`sqlite:${folder}/a.db`);
const first = await store.save(id, { n: 1 });
await store.backup(`${folder}/b.db`);
assert.deepEqual(get("a.db"), first);
assert.ok(existsSync(`${folder}/a.db-wal`));

const second = await store.save(id, { n: 2 });
assert.deepEqual([get("a.db"), get("b.db")], [second, first]);
await store.close();
console.log("done");
