// deno task test [--quick] [--etcd=debian|PATH] [--jobs=N] [options of `deno test`] [files]
//
// With no files, gets the missing servers and runs everything under tests/.
// --quick leaves out the suites that need a server.
// --etcd runs the files that need etcd, against Debian's release or the given binary.
// --jobs is how many files run at once.
// RATCHET_IMPORT_MAP names an import map to use in place of JSR or the offline adapter.
import { availableParallelism } from "node:os";
import { join, resolve } from "node:path";
import { cachedPath } from "../src/testing/servers/binaries.ts";
import { isStdAvailable, offlineImportMap } from "./offline_std/import_map.ts";
import { installMissing, USUAL_SERVERS } from "./servers/install.ts";
import { needs, slowestFirst, testFilesIn } from "./test/files.ts";
import { type Result, runFiles } from "./test/run.ts";

const OWN_OPTION = /^--(?:quick$|etcd=|jobs=)/;
const OPTIONS_WITH_VALUE = new Set(["--filter", "--reporter", "--seed", "--ext", "--preload"]);
/** Options of `deno test` that act on the run as a whole, and so need all its files in one process. */
const WHOLE_RUN_OPTION = /^--(?:watch|coverage|shard|changed|related|inspect|parallel|help)/;
/** Tests often wait on a timer, so one more file than cores keeps the cores busy without starving a server. */
const DEFAULT_JOBS = Math.min(availableParallelism() + 1, 8);

interface Arguments {
  quick: boolean;
  etcd?: string;
  jobs: number;
  options: string[];
  paths: string[];
}

function parseArguments(args: string[]): Arguments {
  const valueOf = (name: string) => args.findLast((arg) => arg.startsWith(`${name}=`))?.slice(name.length + 1);
  const isPath = (arg: string, index: number) => !arg.startsWith("-") && !OPTIONS_WITH_VALUE.has(args[index - 1]);
  const options = args.filter((arg, index) => !isPath(arg, index) && !OWN_OPTION.test(arg));
  return {
    quick: args.includes("--quick"),
    etcd: valueOf("--etcd"),
    jobs: options.some((option) => WHOLE_RUN_OPTION.test(option)) ? 1 : Number(valueOf("--jobs") ?? DEFAULT_JOBS),
    options,
    paths: args.filter(isPath),
  };
}

async function importMapOptions(scratch: string): Promise<string[]> {
  const chosen = Deno.env.get("RATCHET_IMPORT_MAP");
  if (chosen) return [`--import-map=${chosen}`];
  if (await isStdAvailable()) return [];
  console.log("JSR is out of reach: using scripts/offline_std in place of @std/assert and @std/testing.");
  const path = join(scratch, "import_map.json");
  await Deno.writeTextFile(path, JSON.stringify(offlineImportMap()));
  return [`--import-map=${path}`];
}

/** Gets the servers that a whole run needs. Returns whether the run may go on. */
async function getServers({ etcd }: Arguments): Promise<boolean> {
  if (await installMissing(!etcd ? USUAL_SERVERS : etcd === "debian" ? ["etcd-debian"] : [])) return true;
  if (etcd || Deno.env.get("CI")) return false;
  console.warn("The tests that need a missing server will be SKIPPED.");
  return true;
}

/** Tells tests/support/servers.ts which suites to declare, and the launchers which etcd to run. */
function environment({ quick, etcd }: Arguments): Record<string, string> {
  // With a server that does not exist, a test that starts one outside `describeWith…` fails on every machine.
  const missing = (server: string) => `/no-server-in-a-quick-run/use-describeWith${server}`;
  if (quick) return { RATCHET_SERVERS: "none", RATCHET_ETCD: missing("Etcd"), RATCHET_POSTGRES: missing("Postgres") };
  if (!etcd) return {};
  return { RATCHET_SERVERS: "etcd", RATCHET_ETCD: etcd === "debian" ? cachedPath("etcd-debian") : resolve(etcd) };
}

function printSummary(results: Result[]): void {
  if (results.length > 1) {
    console.log("The slowest files:");
    for (const { name, seconds } of results.toSorted((a, b) => b.seconds - a.seconds).slice(0, 5)) {
      console.log(`${seconds.toFixed(0).padStart(5)} s  ${name}`);
    }
    for (const { name, failed } of results) if (failed) console.log(`FAILED ${name}`);
  }
  const total = (count: "passed" | "failed") => results.reduce((sum, result) => sum + result[count], 0);
  console.log(`${total("passed")} passed, ${total("failed")} failed`);
}

function refuse(reason: string): number {
  console.error(reason);
  return 2;
}

async function main(args: Arguments, scratch: string): Promise<number> {
  const { quick, etcd, jobs, paths } = args;
  if (!Number.isInteger(jobs) || jobs < 1) return refuse("--jobs takes a whole number above 0.");
  if (quick && etcd) return refuse("--quick runs no server, so it cannot go with --etcd.");

  const files = paths.length > 0
    ? testFilesIn(paths)
    : testFilesIn(["tests"]).filter((file) => !etcd || needs("Etcd", file));
  if (files.length === 0) return refuse("No test file was found.");
  if (paths.length === 0 && !quick && !await getServers(args)) return 1;

  const options = [...await importMapOptions(scratch), ...args.options];
  const interruption = new AbortController();
  const { signal } = interruption;
  for (const name of ["SIGINT", "SIGTERM"] as const) Deno.addSignalListener(name, () => interruption.abort());
  const order = quick ? files : slowestFirst(files);
  const results = await runFiles(order, { jobs, options, env: environment(args), scratch, signal });
  printSummary(results);
  return signal.aborted ? 130 : results.some(({ failed }) => failed) ? 1 : 0;
}

const scratch = await Deno.makeTempDir({ prefix: "ratchet-test-" });
Deno.exit(await main(parseArguments(Deno.args), scratch).finally(() => Deno.remove(scratch, { recursive: true })));
