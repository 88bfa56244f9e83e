// Runs test files side by side. Each gets a process of its own, because under `deno test --parallel` they would share
// one environment, one working directory and one table of sockets, and a crash in one would end them all.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import process from "node:process";
import { type Counts, countTests } from "./junit.ts";

/** A file that runs for longer has hung. It is ended, so that its output is seen before CI gives up. */
const FILE_LIMIT_MINUTES = 20;
/** Where `deno test` starts to give the reasons. */
const ERRORS_HEADING = /^.* ERRORS /m;

/** How to run the files. */
export interface RunOptions {
  /** How many files run at once. With one, they share a process, and their output comes as it is written. */
  jobs: number;
  /** Options for `deno test`. */
  options: string[];
  /** Added to the environment. */
  env: Record<string, string>;
  /** A folder for reports and logs. */
  scratch: string;
  /** Ends the files that are running, and starts no more. */
  signal: AbortSignal;
}

/** What came of one process. */
export interface Result extends Counts {
  name: string;
  seconds: number;
}

/**
 * Runs the files in their order, and prints each one's output in one piece. The reasons for failures come again at
 * the end, which is all of a long log that some CI systems show.
 */
export async function runFiles(files: string[], run: RunOptions): Promise<Result[]> {
  if (run.jobs === 1 || files.length === 1) return [await runProcess(files, run)];

  const failsFast = run.options.includes("--fail-fast");
  const results: Result[] = [], failures: string[] = [];
  const queue = files.entries();
  await Promise.all(Array.from({ length: Math.min(run.jobs, files.length) }, async () => {
    for (const [index, file] of queue) {
      if (run.signal.aborted || failsFast && results.some(({ failed }) => failed)) return;
      const log = join(run.scratch, `${index}.log`);
      const result = await runProcess([file], run, log), output = (await readFile(log, "utf8")).trimEnd() + "\n";
      results.push(result);
      console.log(output);
      if (result.failed) failures.push(output.slice(Math.max(0, output.search(ERRORS_HEADING))));
    }
  }));
  for (const output of failures) console.log(output);
  return results;
}

/** One `deno test`. Its output goes to the file `log`, or without one to the terminal. */
async function runProcess(files: string[], run: RunOptions, log?: string): Promise<Result> {
  const report = join(run.scratch, `${crypto.randomUUID()}.xml`);
  const output = log ? openSync(log, "w") : "inherit";
  const began = performance.now();
  const args = ["test", "-A", "--no-check", `--junit-path=${report}`, ...run.options, ...files];
  const child = spawn(Deno.execPath(), args, {
    env: { ...process.env, ...run.env },
    stdio: [log ? "ignore" : "inherit", output, output],
  });
  const interrupt = () => child.kill("SIGINT");
  run.signal.addEventListener("abort", interrupt);
  const limit = log && setTimeout(() => {
    console.error(`${files} has run for ${FILE_LIMIT_MINUTES} minutes, and is ended.`);
    child.kill("SIGKILL");
  }, FILE_LIMIT_MINUTES * 60_000);

  const [code] = await once(child, "exit");
  if (limit) clearTimeout(limit);
  run.signal.removeEventListener("abort", interrupt);
  if (output !== "inherit") closeSync(output);

  const { passed, failed } = countTests(await readFile(report, "utf8").catch(() => ""));
  return {
    name: files.length === 1 ? files[0] : `${files.length} files`,
    seconds: (performance.now() - began) / 1000,
    passed,
    // A file that crashes or does not load is missing from the report.
    failed: code === 0 ? failed : Math.max(failed, 1),
  };
}
