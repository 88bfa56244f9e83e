// node conformance.mjs BACKEND: the conformance suite, wholly from the installed package.
import { mkdtempSync } from "node:fs";
import process from "node:process";
import { after, test } from "node:test";
import { MemoryBackend } from "@ratchet/store";
import { conformanceCases, startEtcd, startKubernetes, startPostgres } from "@ratchet/store/testing";

const SETUPS = {
  memory() {
    let now = Date.now();
    const backend = new MemoryBackend({ now: () => now });
    after(() => backend.close());
    return {
      open: () => ({ name: backend.name, endpoints: backend.endpoints, close: () => Promise.resolve() }),
      compact: (revision) => backend.compact(revision),
      advance: (seconds) => now += seconds * 1000,
    };
  },

  async sqlite() {
    const { SqliteBackend } = await import("@ratchet/store/sqlite");
    const path = `${mkdtempSync("sqlite-")}/conformance.db`;
    const compactor = new SqliteBackend(path);
    after(() => compactor.close());
    return { open: () => new SqliteBackend(path), compact: (revision) => compactor.compact(revision) };
  },

  async etcd() {
    const { EtcdBackend } = await import("@ratchet/store/etcd");
    const etcd = await startEtcd();
    after(() => etcd.stop());
    return {
      open: () => new EtcdBackend({ endpoints: etcd.endpoints }),
      compact: (revision) => etcd.compact(revision),
    };
  },

  async postgres() {
    const { PostgresBackend } = await import("@ratchet/store/postgres");
    const postgres = await startPostgres({ tls: true });
    after(() => postgres.stop());
    return {
      open: () => new PostgresBackend({ url: postgres.url }),
      compact: (revision) => postgres.primary.query("SELECT ratchet.compact($1)", [revision]),
    };
  },

  async kubernetes() {
    const { KubernetesBackend } = await import("@ratchet/store/kubernetes");
    const cluster = await startKubernetes();
    after(() => cluster.stop());
    return {
      open: () => new KubernetesBackend({ namespace: cluster.namespace, kubeconfig: cluster.kubeconfig }),
      exceptions: ["key-order", "atomic-delete-all", "remaining", "append-order", "watch-compaction"],
    };
  },
};

for (const { name, skip, run } of conformanceCases(await SETUPS[process.argv[2]]())) test(name, { skip }, run);
