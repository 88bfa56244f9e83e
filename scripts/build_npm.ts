// deno task build:npm [--builder=dnt|pack] [--no-tarball] [--manifest]
//
// Builds the npm package in dist/npm, and its tarball in dist. --manifest only rewrites the root package.json.
import { chmodSync, cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { addBundleSupport } from "./npm/bundle_support.ts";
import { command } from "./npm/command.ts";
import { filesIn } from "./npm/files.ts";
import { replaceDriverLoader } from "./npm/lazy_driver.ts";
import { BIN, ENTRY_POINTS, OUTPUT, packageJson, ROOT, rootPackageJson } from "./npm/metadata.ts";
import { compileWithDnt, isDntAvailable } from "./npm/with_dnt.ts";
import { compileWithPack } from "./npm/with_pack.ts";

const BUILDERS = new Map([["dnt", compileWithDnt], ["pack", compileWithPack]]);
/** Stores are `AsyncDisposable`, which a consumer's `lib` setting may not know. */
const DISPOSABLE = `/// <reference lib="esnext.disposable" />\n`;

async function chooseBuilder(): Promise<string> {
  if (await isDntAvailable()) return "dnt";
  console.log("JSR is out of reach: building with `deno pack` in place of dnt.");
  return "pack";
}

function writeJson(path: string, value: unknown): void {
  writeFileSync(path, JSON.stringify(value, null, 2) + "\n");
}

function assemble(code: string): void {
  rmSync(OUTPUT, { recursive: true, force: true });
  cpSync(code, OUTPUT, { recursive: true });
  // `deno pack` copies a source file as it is if no export reaches it.
  for (const file of filesIn(OUTPUT, /(?<!\.d)\.ts$/)) rmSync(join(OUTPUT, file));
  replaceDriverLoader(OUTPUT);
  addBundleSupport(OUTPUT);
  writeJson(join(OUTPUT, "package.json"), packageJson());
  for (const file of ["README.md", "LICENSE"].filter(existsSync)) cpSync(file, join(OUTPUT, file));
  cpSync("scripts/npm/bin.js", join(OUTPUT, BIN));
  chmodSync(join(OUTPUT, BIN), 0o755);
  for (const [, path] of ENTRY_POINTS) {
    const declarations = join(OUTPUT, path.replace(/\.ts$/, ".d.ts"));
    writeFileSync(declarations, DISPOSABLE + readFileSync(declarations, "utf8"));
  }
}

async function build(builder: string, withTarball: boolean): Promise<void> {
  const compile = BUILDERS.get(builder);
  if (!compile) throw new Error("--builder takes dnt or pack");
  const scratch = await Deno.makeTempDir({ prefix: "ratchet-npm-" });
  try {
    assemble(await compile(scratch));
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  const tarball = withTarball &&
    (await command("npm", ["pack", "--silent", "--pack-destination", ".."], OUTPUT)).trim();
  console.log(
    `Built ${OUTPUT}${tarball ? ` and dist/${tarball}` : ""} with ${builder === "dnt" ? "dnt" : "deno pack"}.`,
  );
}

const { values } = parseArgs({
  args: Deno.args,
  options: { builder: { type: "string" }, "no-tarball": { type: "boolean" }, manifest: { type: "boolean" } },
});
Deno.chdir(ROOT);
if (values.manifest) writeJson("package.json", rootPackageJson());
else await build(values.builder ?? await chooseBuilder(), !values["no-tarball"]);
