// deno task bench:servers [--only GROUP,…] [--chart FILE.svg] [--size ENTRIES]
//
// Runs Ratchet beside its peers on real servers. RATCHET_ETCD chooses the etcd binary.
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { Etcd3 } from "etcd3";
import { openStore, type Store } from "../../mod.ts";
import { startEtcd } from "../../src/testing/mod.ts";
import type { Data } from "../data.ts";
import { controllerTable } from "./controller.ts";
import { callRaces } from "./etcd_calls.ts";
import { largeScanRace, queryRaces, scanMemory } from "./etcd_queries.ts";
import { hotKeyRace, receiptRaces, transactionRaces } from "./etcd_updates.ts";
import { backlogMemory, backlogRace, raceDelivery, writeBacklog } from "./etcd_watch.ts";
import { growthTables } from "./growth/mod.ts";
import { raceOnKubernetes } from "./kubernetes.ts";
import { type Race, race, type Result } from "./measure.ts";
import { indexUseOnPostgres, raceOnPostgres } from "./postgres.ts";
import { recoveryTable, rollingRestart } from "./recovery.ts";
import { chart, TABLE_HEAD, tableRow } from "./report.ts";
import { raceOnSqlite } from "./sqlite.ts";
import { startupRace } from "./startup.ts";
import { watchersTable } from "./watchers.ts";

const { values: flags } = parseArgs({
  options: { only: { type: "string" }, chart: { type: "string" }, size: { type: "string", default: "2000" } },
});
const wanted = (group: string) => flags.only === undefined || flags.only.split(",").includes(group);
const results: Result[] = [];
const notes: string[] = [];
let setting = "";

async function run(races: Race[]): Promise<void> {
  for (const one of races) console.log(tableRow(results[results.push(await race(one)) - 1]));
}

/** Each group gets a fresh server, so that none pays for another's history. */
async function onEtcd(group: (store: Store<Data>, etcd: Etcd3, url: string) => Promise<void>) {
  await using cluster = await startEtcd({ flags: ["--quota-backend-bytes=8589934592"] });
  await using store = await openStore<Data>(cluster.url, { timeoutMs: 60_000 });
  const etcd = new Etcd3({ hosts: cluster.endpoints, grpcOptions: { "grpc.max_receive_message_length": -1 } });
  setting = `etcd ${cluster.version}, ${navigator.userAgent}, ${cpus().length} cores of ${cpus()[0].model}.`;
  await group(store, etcd, cluster.url).finally(() => etcd.close());
}

console.log(TABLE_HEAD);
if (wanted("calls")) await onEtcd(async (store, etcd) => await run(await callRaces(store, etcd)));
if (wanted("updates")) {
  await onEtcd(async (store, etcd, url) => {
    await using without = await openStore<Data>(url, { receipts: false });
    await run([...receiptRaces(store, without), ...await transactionRaces(store, etcd), hotKeyRace(store, url)]);
  });
}
if (wanted("queries")) {
  await onEtcd(async (store, etcd, url) => {
    await run(await queryRaces(store, etcd, url));
    await run([await largeScanRace(store)]);
    const { small, large } = await scanMemory(store);
    notes.push(
      `A scan holds at most ${small.toFixed(0)} MiB for 20,000 entries, and ${large.toFixed(0)} MiB for 200,000.`,
    );
  });
}
if (wanted("watch")) {
  await onEtcd(async (writer, etcd, url) => {
    await using store = await openStore(url);
    await raceDelivery(writer, store, etcd, run);
  });
  for (const [what, keys] of [["new keys", Infinity], ["1,000 keys", 1000]] as const) {
    await onEtcd(async (_, etcd, url) => {
      await using store = await openStore(url, { timeoutMs: 60_000 });
      const backlog = await writeBacklog(store, "short", keys);
      await run([backlogRace(`watch 40,000 writes behind, to ${what}`, store, etcd, backlog)]);
      const short = await backlogMemory(store, backlog);
      const long = await backlogMemory(store, await writeBacklog(store, "long", keys, 120_000));
      notes.push(
        `A watch of ${what} holds at most ${short.toFixed(0)} MiB 40,000 writes behind, and ${
          long.toFixed(0)
        } MiB 120,000 behind.`,
      );
    });
  }
}
if (wanted("startup")) await onEtcd((_store, _etcd, url) => run([startupRace(url)]));
if (wanted("sqlite")) await raceOnSqlite(run);
if (wanted("kubernetes")) await raceOnKubernetes(run);
if (wanted("postgres")) notes.push(await raceOnPostgres(run));
if (wanted("postgres-index")) notes.push(await indexUseOnPostgres());
if (wanted("controller")) {
  await onEtcd(async (store, _, url) => void notes.push(`\n${await controllerTable(store, url)}`));
}
if (wanted("watchers")) notes.push(`\n${await watchersTable()}`);
if (wanted("growth")) notes.push(`\n${await growthTables(Number(flags.size))}`);
if (wanted("recovery")) notes.push(`\n${await recoveryTable()}\n`, await rollingRestart());
console.log(`\n${[setting, ...notes].join("\n")}`);
if (flags.chart) await Deno.writeTextFile(flags.chart, chart(results));
