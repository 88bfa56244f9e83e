/**
 * How the time and the memory of every call grow, from one store to another that is ten times as large.
 *
 * @module
 */
import process from "node:process";
import { type Fixture, type Job, openFixture, type Work } from "./fixture.ts";
import { LARGE_JOBS } from "./large_jobs.ts";
import { peakMemory } from "./memory.ts";
import { SITES } from "./sites.ts";
import { SMALL_JOBS } from "./small_jobs.ts";

const ROUNDS = 3;
/** A quick job is repeated for this long in each round. Otherwise only the larger one would meet the machine's pauses. */
const REPEAT_MS = 60;

/** Gives two tables: of the jobs that stay the same, and of those that grow with the store. `size` is the smaller's. */
export async function growthTables(size: number): Promise<string> {
  if (!(size > 0 && size % 200 === 0)) throw new Error("The size must be a multiple of 200");
  const cells = new Map([...SMALL_JOBS, ...LARGE_JOBS].map((job) => [job, [job.name]]));
  for (const [name, openSite] of Object.entries(SITES)) {
    await using smallSite = await openSite();
    await using largeSite = await openSite();
    await using small = await openFixture(smallSite, size);
    await using large = await openFixture(largeSite, size * 10);
    for (const [job, row] of cells) {
      row.push((job.onlyOn ?? name) === name ? await compare(job, [small, large]) : "");
    }
  }
  const table = (title: string, jobs: readonly Job[]) => {
    const head = [title, ...Object.keys(SITES)];
    const rows = [head, head.map(() => "-"), ...jobs.map((job) => cells.get(job)!)];
    return rows.map((row) => `| ${row.join(" | ")} |`).join("\n");
  };
  return `${table("The same job", SMALL_JOBS)}\n\n${table("Ten times the job", LARGE_JOBS)}`;
}

/** The larger fixture's time over the smaller's, and the MiB of each. They take turns, and each one's best round counts. */
async function compare(job: Job, fixtures: Fixture[]): Promise<string> {
  const mebibytes: number[] = [];
  // This round also warms up.
  for (const fixture of fixtures) {
    const peak = await runRound(job, fixture, (work) => peakMemory(fixture, work));
    mebibytes.push(Math.max(peak, 0));
  }
  const repeatMs = job.runsOnce ? 0 : REPEAT_MS;
  // With no server, all the work is this process's, and its CPU time is steadier than the clock on a busy machine.
  const clock = fixtures[0].backend.isLocal ? cpuMs : () => performance.now();
  const bestMs = fixtures.map(() => Infinity);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [i, fixture] of fixtures.entries()) {
      const ms = await runRound(job, fixture, (work) => meanMs(work, repeatMs, clock));
      bestMs[i] = Math.min(bestMs[i], ms);
    }
  }
  return `${(bestMs[1] / bestMs[0]).toFixed(1)}×; ${mebibytes.map((one) => one.toFixed(1)).join(" → ")}`;
}

async function runRound(job: Job, fixture: Fixture, measure: (work: Work) => Promise<number>): Promise<number> {
  await using cleanup = new AsyncDisposableStack();
  return await measure(await job.prepare(fixture, cleanup));
}

/** Runs the work once, and again until `repeatMs` have passed. */
async function meanMs(work: Work, repeatMs: number, clock: () => number): Promise<number> {
  const until = performance.now() + repeatMs;
  const began = clock();
  let runs = 0;
  do {
    await work();
    runs++;
  } while (performance.now() < until);
  return (clock() - began) / runs;
}

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}
