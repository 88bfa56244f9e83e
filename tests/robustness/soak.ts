// deno task soak [--target=etcd|kubernetes|postgres|sqlite] [--seed=N] [--calls=N] [--faults=N] [--rounds=N]
//                [--clients=N] [--concurrency=N] [--only=FAULT,FAULT] [--via=middlebox|nginx|haproxy]
//                [--store=FOLDER] [--until=RULE,RULE] [--histories=FOLDER]
import { randomInt } from "node:crypto";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { type Rule, RULES } from "./checker/anomaly.ts";
import { FEWEST_SAMPLES, growthIn, measureUsage, trendOf, type Usage } from "./growth.ts";
import type { History } from "./history.ts";
import { AnomalyError, run } from "./run.ts";
import { count, sum, type Tally } from "./tally.ts";
import { etcdTarget } from "./targets/etcd.ts";
import { type Via, VIAS } from "./targets/fronts.ts";
import { kubernetesTarget } from "./targets/kubernetes.ts";
import { libraryIn } from "./targets/library.ts";
import { postgresTarget } from "./targets/postgres.ts";
import { sqliteTarget } from "./targets/sqlite.ts";

const TARGETS = {
  etcd: { start: etcdTarget, calls: 1_000_000, faults: 100, rounds: 50, concurrency: 16 },
  kubernetes: { start: kubernetesTarget, calls: 20_000, faults: 36, rounds: 12, concurrency: 3 },
  postgres: { start: postgresTarget, calls: 300_000, faults: 72, rounds: 24, concurrency: 16 },
  sqlite: { start: sqliteTarget, calls: 200_000, faults: 60, rounds: 20, concurrency: 8 },
};

class UsageError extends Error {}

function parseOptions() {
  const names = [
    "target",
    "seed",
    "calls",
    "faults",
    "rounds",
    "clients",
    "concurrency",
    "only",
    "via",
    "store",
    "until",
    "histories",
  ];
  const options = Object.fromEntries(names.map((name) => [name, { type: "string" as const }]));
  const { values } = parseArgs({ args: Deno.args, options });
  const { target = "etcd", only, via, store, until, histories } = values;
  if (!Object.hasOwn(TARGETS, target)) {
    throw new UsageError(`--target must be one of ${Object.keys(TARGETS).join(", ")}`);
  }
  const vias: readonly string[] = target === "sqlite" ? [] : target === "postgres" ? ["middlebox"] : VIAS;
  if (via !== undefined && !vias.includes(via)) {
    throw new UsageError(`--via takes ${vias.join(", ") || "nothing"} on ${target}`);
  }
  if (store !== undefined && target === "sqlite") throw new UsageError("--store needs a target that has a server");
  if (store !== undefined && !existsSync(join(store, "mod.ts"))) {
    throw new UsageError("--store must be a folder with a checkout of Ratchet");
  }
  if (until?.split(",").some((rule) => !RULES.includes(rule as Rule))) {
    throw new UsageError(`--until takes ${RULES.join(", ")}`);
  }
  const defaults = TARGETS[target as keyof typeof TARGETS];
  const number = (name: string, fallback: number, least: number) => {
    const value = Number(values[name] ?? fallback);
    if (Number.isSafeInteger(value) && value >= least) return value;
    throw new UsageError(`--${name} must be a whole number, at least ${least}`);
  };
  return {
    start: defaults.start,
    clients: number("clients", 5, 2),
    seed: number("seed", randomInt(2 ** 31), 0),
    calls: number("calls", defaults.calls, 1),
    faults: number("faults", defaults.faults, 0),
    rounds: number("rounds", defaults.rounds, 1),
    concurrency: number("concurrency", defaults.concurrency, 1),
    only: only?.split(","),
    until: until?.split(","),
    via: via as Via | undefined,
    store,
    histories,
  };
}

async function soak(): Promise<boolean> {
  const { start, clients, via, store, histories, ...plan } = parseOptions();
  if (histories) mkdirSync(histories, { recursive: true });
  await using target = await start(clients, { via, library: store ? await libraryIn(store) : undefined });
  const kinds = Object.keys(target.faults);
  if (plan.only?.some((kind) => !kinds.includes(kind))) throw new UsageError(`--only takes ${kinds.join(", ")}`);
  console.log(`Seed ${plan.seed}: ${target.description}`);

  const began = performance.now();
  const seconds = () => Math.round((performance.now() - began) / 1000);
  const samples: Usage[] = [];
  let failedRounds = 0;
  const keepHistory = (error: AnomalyError, history: History, round: number) => {
    failedRounds++;
    console.error(error.message);
    writeFileSync(join(histories!, `seed-${plan.seed}-round-${round}.json`), JSON.stringify(history));
  };
  const totals = await run(
    target,
    { ...plan, onAnomaly: histories ? keepHistory : undefined },
    async ({ calls, faults }) => {
      const [first] = await Promise.all(target.clients.map((client) => client.inspect()));
      const usage = first.usage ?? await measureUsage(target.endpoints);
      samples.push(usage);
      console.log(
        `round ${samples.length}/${plan.rounds}, ${seconds()} s: ${calls} calls, ${sum(faults)} faults, ` +
          `heap ${mebibytes(usage.heapBytes)}, ${usage.sockets} sockets`,
      );
    },
  );

  const recoveries: Tally = {};
  for (const client of target.clients) {
    for (const [name, value] of Object.entries((await client.inspect()).counters)) count(recoveries, name, value);
  }
  const found = failedRounds > 0 ? `FAILED: ${failedRounds} of the rounds had an anomaly` : "No anomaly";
  const finding = plan.until ? `${found} under ${plan.until.join(" or ")}` : found;
  console.log(`${finding} in ${totals.calls} calls and ${sum(totals.faults)} faults, in ${seconds()} s.`);
  const { unknown, ...rest } = totals;
  console.log({ ...rest, recoveries, ...target.traffic && { traffic: target.traffic() } });
  const percent = (100 * sum(unknown) / totals.writes).toFixed(2);
  console.log(`${sum(unknown)} of ${totals.writes} writes (${percent}%) had an unknown outcome.`);
  for (const [cause, writes] of Object.entries(unknown)) console.log(`  ${writes}: ${cause}`);
  return judgeGrowth(samples, target.mostSockets) && failedRounds === 0;
}

function judgeGrowth(samples: Usage[], mostSockets?: number): boolean {
  if (samples.length < FEWEST_SAMPLES) {
    console.log(`Growth was not judged: that takes ${FEWEST_SAMPLES} rounds.`);
    return true;
  }
  const heap = trendOf(samples, "heapBytes"), sockets = trendOf(samples, "sockets");
  console.log(`Heap ${mebibytes(heap.early)} to ${mebibytes(heap.late)}; sockets ${sockets.early} to ${sockets.late}.`);
  const growth = growthIn(samples, mostSockets);
  console.log(growth.length > 0 ? `FAILED: ${growth.join("; ")}` : "No growth.");
  return growth.length === 0;
}

function mebibytes(bytes: number): string {
  return `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}

try {
  Deno.exit(await soak() ? 0 : 1);
} catch (error) {
  const isBadFlag = String((error as { code?: string }).code).startsWith("ERR_PARSE_ARGS");
  const isExplained = isBadFlag || error instanceof UsageError || error instanceof AnomalyError;
  console.error(isExplained ? (error as Error).message : error);
  Deno.exit(1);
}
