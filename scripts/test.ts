// deno task test [--etcd=debian|PATH] [options of `deno test`] [files]
//
// With no files, gets the missing servers and runs everything under tests/.
// --etcd runs the files that need etcd, against Debian's release or the given binary.
// RATCHET_IMPORT_MAP names an import map to use in place of JSR or the offline adapter.
import { readdirSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { cachedPath } from "../src/testing/servers/binaries.ts";
import { isStdAvailable, offlineImportMap } from "./offline_std/import_map.ts";
import { installMissing } from "./servers/install.ts";

const OPTIONS_WITH_VALUE = new Set(["--filter", "--reporter", "--seed", "--ext", "--preload"]);

async function importMapOptions(scratch: string): Promise<string[]> {
  const chosen = Deno.env.get("RATCHET_IMPORT_MAP");
  if (chosen) return [`--import-map=${chosen}`];
  if (await isStdAvailable()) return [];
  console.log("JSR is out of reach: using scripts/offline_std in place of @std/assert and @std/testing.");
  const path = join(scratch, "import_map.json");
  await Deno.writeTextFile(path, JSON.stringify(offlineImportMap()));
  return [`--import-map=${path}`];
}

function filesThatNeedEtcd(): string[] {
  return readdirSync("tests", { recursive: true, encoding: "utf8" })
    .map((file) => join("tests", file))
    .filter((file) => file.endsWith("_test.ts") && readFileSync(file, "utf8").includes("describeWithEtcd"))
    .sort();
}

/** Counts each test once. The JUnit report lists suites too, and those count only if they fail by themselves. */
function summarize(report: string, success: boolean): string {
  const cases = [...report.matchAll(/<testcase name="([^"]*)"[^>]*>\s*(?:<(failure|error|skipped)\b)?/g)]
    .map(([, name, outcome]) => ({ name, outcome, suites: suitesOf(name) }));
  const failures = cases.filter(({ outcome }) => outcome === "failure" || outcome === "error");
  const suites = new Set(cases.flatMap((test) => test.suites));
  const suitesWithFailures = new Set(failures.flatMap((test) => test.suites));
  const passed = cases.filter(({ name, outcome }) => !outcome && !suites.has(name)).length;
  const failed = failures.filter(({ name }) => !suitesWithFailures.has(name)).length;
  // A file that does not load is missing from the report.
  return `${passed} passed, ${Math.max(failed, success ? 0 : 1)} failed`;
}

function suitesOf(name: string): string[] {
  return [...name.matchAll(/ &gt; /g)].map(({ index }) => name.slice(0, index));
}

async function main(scratch: string): Promise<number> {
  const etcd = Deno.args.findLast((arg) => arg.startsWith("--etcd="))?.slice("--etcd=".length);
  const args = Deno.args.filter((arg) => !arg.startsWith("--etcd="));
  const hasFiles = args.some((arg, index) => !arg.startsWith("-") && !OPTIONS_WITH_VALUE.has(args[index - 1]));

  if (!hasFiles) {
    const complete = await installMissing(
      !etcd ? ["etcd", "kube-apiserver"] : etcd === "debian" ? ["etcd-debian"] : [],
    );
    if (!complete && (etcd || Deno.env.get("CI"))) return 1;
    if (!complete) console.warn("The tests that need a missing server will be SKIPPED.");
    args.push(...etcd ? filesThatNeedEtcd() : ["tests/"]);
  }

  const report = join(scratch, "report.xml");
  const tests = new Deno.Command(Deno.execPath(), {
    args: ["test", "-A", "--no-check", `--junit-path=${report}`, ...await importMapOptions(scratch), ...args],
    env: etcd
      ? { RATCHET_ETCD: etcd === "debian" ? cachedPath("etcd-debian") : resolve(etcd), RATCHET_ETCD_ONLY: "1" }
      : {},
  }).spawn();
  for (const signal of ["SIGINT", "SIGTERM"] as const) Deno.addSignalListener(signal, () => tests.kill(signal));
  const { code, success } = await tests.status;
  console.log(summarize(await Deno.readTextFile(report).catch(() => ""), success));
  return code;
}

const scratch = await Deno.makeTempDir({ prefix: "ratchet-test-" });
Deno.exit(await main(scratch).finally(() => Deno.remove(scratch, { recursive: true })));
