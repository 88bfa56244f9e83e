import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Backend, MemoryBackend } from "../../../mod.ts";
import { EtcdBackend } from "../../../src/backends/etcd/mod.ts";
import { PostgresBackend } from "../../../src/backends/postgres/mod.ts";
import { SqliteBackend } from "../../../src/backends/sqlite/mod.ts";
import { startEtcd, startPostgres } from "../../../src/testing/mod.ts";

/** An empty database, which nothing else uses. */
export interface Site extends AsyncDisposable {
  /** A folder for files that go with it. */
  readonly folder: string;
  connect(): Backend;
}

export const SITES: Record<string, () => Promise<Site>> = {
  Memory() {
    const backend = new MemoryBackend();
    return Promise.resolve(siteOf(() => backend));
  },
  SQLite: () => Promise.resolve(siteOf((folder) => new SqliteBackend(join(folder, "store.db")))),
  async Postgres() {
    const postgres = await startPostgres();
    return siteOf(() => new PostgresBackend({ url: postgres.url }), postgres);
  },
  async etcd() {
    const etcd = await startEtcd();
    return siteOf(() => new EtcdBackend({ endpoints: etcd.endpoints }), etcd);
  },
};

function siteOf(connect: (folder: string) => Backend, server?: AsyncDisposable): Site {
  const folder = mkdtempSync(join(tmpdir(), "ratchet-growth-"));
  return {
    folder,
    connect: () => connect(folder),
    async [Symbol.asyncDispose]() {
      await server?.[Symbol.asyncDispose]();
      rmSync(folder, { recursive: true });
    },
  };
}
