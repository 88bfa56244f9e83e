import { fail } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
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

/** A folder with the source and docs of a release, from the repository's history. It lasts as long as the process. */
export function checkoutOf(release: Release): string {
  const known = checkouts.get(release);
  if (known) return known;
  if (!isInHistory(release)) throw new Error(remedyFor(release));
  const folder = mkdtempSync(join(tmpdir(), `ratchet-${release}-`));
  globalThis.addEventListener("unload", () => rmSync(folder, { recursive: true, force: true }));
  const archive = join(folder, "source.tar");
  const paths = ["deno.json", "mod.ts", "ordering", "src", "README.md", "docs"];
  execFileSync("git", ["archive", "--output", archive, `${release}^{commit}`, ...paths], { cwd: REPOSITORY });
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

/** A suite that runs a release's own code. Without that commit it is skipped loudly, or fails when `CI` is set. */
export function describeWithRelease(release: Release, name: string, fn: () => void) {
  if (isInHistory(release)) return describe(name, fn);
  if (Deno.env.get("CI")) return it(name, () => fail(remedyFor(release)));
  console.warn(`SKIPPED "${name}". ${remedyFor(release)}`);
  describe.skip(name, () => {});
}

function isInHistory(release: Release): boolean {
  return spawnSync("git", ["cat-file", "-e", `${release}^{commit}`], { cwd: REPOSITORY }).status === 0;
}

function remedyFor(release: Release): string {
  return `It needs git, and the commit ${release} in the history. In a shallow clone, run \`git fetch --unshallow\`.`;
}
