import { openStore, type Store } from "../../mod.ts";
import { runController } from "../../src/controller/mod.ts";
import { type Data, dataOf, idOf } from "../data.ts";
import { fill } from "./etcd_queries.ts";
import { memoryAtRest, percentile } from "./measure.ts";

const SIZES = [10_000, 100_000], ROUNDS = 3, WRITES = 500;

/** How a controller's start and its memory grow with its entries, and how soon a write gets its run, as a table. */
export async function controllerTable(writer: Store<Data>, url: string): Promise<string> {
  const rows = ["| Entries | All have run after | Memory | From a write to its run: p50, p99 |", "| - | - | - | - |"];
  for (const size of SIZES) {
    await fill(writer, `controlled-${size}`, size);
    const rounds: Figures[] = [];
    while (rounds.length < ROUNDS) rounds.push(await measure(writer, url, size));
    const median = (name: keyof Figures) => percentile(rounds.map((round) => round[name]), 0.5);
    const cells = [
      size.toLocaleString("en-US"),
      `${(median("startMs") / 1000).toFixed(2)} s`,
      `${median("mebibytes").toFixed(0)} MiB`,
      `${median("p50Ms").toFixed(1)} ms; ${median("p99Ms").toFixed(1)} ms`,
    ];
    rows.push(`| ${cells.join(" | ")} |`);
  }
  return rows.join("\n");
}

type Figures = Record<"startMs" | "mebibytes" | "p50Ms" | "p99Ms", number>;

async function measure(writer: Store<Data>, url: string, size: number): Promise<Figures> {
  const plane = `controlled-${size}`, store = await openStore(url), rest = await memoryAtRest(store);
  let runs = 0, awaited = { runs: size, resolve: () => {} };
  const untilRun = (runs: number) => new Promise<void>((resolve) => awaited = { runs, resolve });

  const began = performance.now();
  const running = runController(store, {
    query: { rootScope: `/planes/radius/${plane}`, scopeRecursive: true },
    lock: plane,
    concurrency: 8,
    reconcile: () => void (++runs === awaited.runs && awaited.resolve()),
  });
  await untilRun(size);
  const startMs = performance.now() - began, mebibytes = await memoryAtRest(store) - rest;

  const delays: number[] = [];
  for (let n = 0; n < WRITES; n++) {
    const sent = performance.now(), ran = untilRun(runs + 1).then(() => delays.push(performance.now() - sent));
    await Promise.all([writer.save(idOf(plane, n, size / 1000), dataOf(n)), ran]);
  }
  await store.close();
  await running;
  return { startMs, mebibytes, p50Ms: percentile(delays, 0.5), p99Ms: percentile(delays, 0.99) };
}
