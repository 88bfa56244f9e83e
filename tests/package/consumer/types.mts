import { ConflictError, type Entry, openStore } from "@ratchet/store";
import { runCli } from "@ratchet/store/cli";
import { EtcdBackend } from "@ratchet/store/etcd";
import { role } from "@ratchet/store/kubernetes";
import { compareRevisions } from "@ratchet/store/ordering";
import { orderedEtcd3 } from "@ratchet/store/ordering/etcd3";
import { PostgresBackend } from "@ratchet/store/postgres";
import { SqliteBackend } from "@ratchet/store/sqlite";
import { conformanceCases } from "@ratchet/store/testing";

export async function scale(id: string): Promise<Entry<{ replicas: number }>> {
  await using store = await openStore<{ replicas: number }>(new EtcdBackend({ endpoints: ["127.0.0.1:2379"] }));
  // @ts-expect-error The data is typed, so declarations that fell back to `any` fail here.
  await store.save(id, { replicas: "two" });
  // @ts-expect-error So are the options.
  await store.get(id, { consistency: "eventual" });
  return await store.update(id, ({ replicas }) => ({ replicas: replicas + 1 }));
}

export const code: "conflict" = new ConflictError("").code;
export const order: number = compareRevisions("1", "2");
export const exitCode: Promise<number> = runCli(["--help"]);
export const name: string = conformanceCases({ open: () => new SqliteBackend("a.db") })[0].name;
export const namespace: string = role("shop").metadata.namespace;
export const value: Promise<string | null> = orderedEtcd3({ hosts: "127.0.0.1:2379" }).get("a").string();

export const onPostgres = (url: string) => openStore(new PostgresBackend({ url, schema: "team_a" }));
