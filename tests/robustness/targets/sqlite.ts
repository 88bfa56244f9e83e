import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { SqliteBackend } from "../../../src/backends/sqlite/mod.ts";
import { waitFor } from "../../../src/testing/servers/wait_for.ts";
import { hold } from "./network_faults.ts";
import { ProcessClient } from "./process_client.ts";
import { parseEnvelope, type Replay, ServerLog, type Target } from "./target.ts";

/** Several processes on one file. */
export async function sqliteTarget(count: number): Promise<Target> {
  await using stack = new AsyncDisposableStack();
  const directory = mkdtempSync(join(tmpdir(), "ratchet-robustness-"));
  stack.defer(() => rmSync(directory, { recursive: true }));
  const path = join(directory, "store.db");
  const backend = stack.adopt(new SqliteBackend(path), (backend) => backend.close());
  const database = stack.adopt(new DatabaseSync(path, { readOnly: true }), (database) => database.close());
  const clients = Array.from({ length: count }, (_, index) => {
    return stack.adopt(new ProcessClient(path, index), (client) => client.close());
  });

  const log = new ServerLog(replayTable(database));
  const discard = async (revision: number) => {
    await waitFor("the write lock", () => Promise.resolve((backend.compact(String(revision)), true)));
  };

  const resources = stack.move();
  return {
    description: `SQLite ${database.prepare("SELECT sqlite_version() AS version").get()!.version}, ${count} processes`,
    clients,
    log,
    faults: {
      // The first process is spared, so that a leak has the whole run to show in.
      "kill": (random) => random.pick(clients.slice(1)).replace(),
      "freeze": async (random) => {
        const client = random.pick(clients);
        client.signal("SIGSTOP");
        await hold(random);
        client.signal("SIGCONT");
      },
      "compact": () => log.compact(discard),
    },
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
}

/** Reads the table of versions itself, on a connection of its own. */
function replayTable(database: DatabaseSync): Replay {
  const select = database.prepare(
    "SELECT key, revision, CAST(value AS TEXT) AS text FROM versions WHERE revision > ? ORDER BY id",
  );
  return (after) =>
    waitFor("the table of versions", () => {
      const rows = (select.all(after) as { key: string; revision: number; text: string | null }[])
        .map(({ key, revision, text }) => ({
          storedKey: key,
          revision,
          entry: text ? parseEnvelope(text) : undefined,
        }));
      return Promise.resolve({ rows, revision: rows.at(-1)?.revision ?? after });
    });
}
