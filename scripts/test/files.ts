// Chooses the test files of a run, and their order.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";

/** The names that `deno test` takes for test files. */
const TEST_FILE = /(?:^|[/_.])test\.(?:[jt]sx?|m[jt]s)$/;

/** Replaces each folder with the test files beneath it. Anything else is left for `deno test` to judge. */
export function testFilesIn(paths: string[]): string[] {
  const files = paths.flatMap((path) => {
    if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return join(path);
    const names = readdirSync(path, { recursive: true, encoding: "utf8" });
    return names.filter((name) => TEST_FILE.test(name)).sort().map((name) => join(path, name));
  });
  return [...new Set(files)];
}

/** Whether a file declares a suite with `describeWith<server>`, from tests/support/servers.ts. */
export function needs(server: "Etcd" | "Kubernetes" | "Postgres", file: string): boolean {
  return !!statSync(file, { throwIfNoEntry: false }) && readFileSync(file, "utf8").includes(`describeWith${server}`);
}

/** Puts the files that need a server first, so that a run does not end with one long file and idle cores. */
export function slowestFirst(files: string[]): string[] {
  const cost = (file: string) => needs("Kubernetes", file) ? 2 : needs("Etcd", file) || needs("Postgres", file) ? 1 : 0;
  return files.toSorted((a, b) => cost(b) - cost(a));
}
