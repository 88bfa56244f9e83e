import { describe } from "@std/testing/bdd";
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

/** The commits that were released, oldest first. */
export const RELEASES = ["7845361", "4052982"] as const;

export type Release = typeof RELEASES[number];

const REPOSITORY = join(import.meta.dirname!, "../..");
const checkouts = new Map<Release, string>();

/** A folder with the source of a release, from the repository's history. It lasts as long as the process. */
export function checkoutOf(release: Release): string {
  const known = checkouts.get(release);
  if (known) return known;
  const folder = mkdtempSync(join(tmpdir(), `ratchet-${release}-`));
  globalThis.addEventListener("unload", () => rmSync(folder, { recursive: true, force: true }));
  const archive = join(folder, "source.tar");
  const paths = ["deno.json", "mod.ts", "ordering", "src"];
  execFileSync("git", ["archive", "--output", archive, release, ...paths], { cwd: REPOSITORY });
  execFileSync("tar", ["-xf", archive], { cwd: folder });
  rmSync(archive);
  checkouts.set(release, folder);
  return folder;
}

/** An entry point of a release, such as "." or "./postgres". Its classes, errors among them, are not today's. */
export function importReleased(release: Release, entryPoint = ".") {
  const folder = checkoutOf(release);
  const { exports } = JSON.parse(readFileSync(join(folder, "deno.json"), "utf8"));
  return import(pathToFileURL(join(folder, exports[entryPoint])).href);
}

/** A suite that runs a release's own code. It is skipped loudly where the history is missing, as in a shallow clone. */
export function describeWithRelease(release: Release, name: string, fn: () => void) {
  const { status } = spawnSync("git", ["cat-file", "-e", `${release}^{commit}`], { cwd: REPOSITORY });
  if (status === 0) return describe(name, fn);
  console.warn(`SKIPPED "${name}". It needs git, and the commit ${release} in the repository's history.`);
  describe.skip(name, () => {});
}
