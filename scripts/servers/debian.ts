// Unpacks Debian's packages into a folder. Nothing is installed, so it needs no root, and starts no service.
import { readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { outputOf, run } from "./commands.ts";

/** Libraries that only Postgres's JIT compiler and Debian's own scripts use. */
const UNUSED_LIBRARY = /llvm|z3|perl|python|sensors/;

/** Unpacks `packages` inside `scratch`, and returns the root of their files. */
export async function unpackPackages(packages: string[], scratch: string): Promise<string> {
  console.log(`Downloading ${packages.join(", ")}.`);
  await run("apt-get", ["download", ...packages], { cwd: scratch });
  for (const archive of await readdir(scratch)) await run("dpkg-deb", ["-x", archive, "unpacked"], { cwd: scratch });
  return join(scratch, "unpacked");
}

/** Unpacks a program of `/usr/sbin` with the libraries that it lacks, and puts a script that runs it at their root. */
export async function unpackProgram(name: string, scratch: string): Promise<string> {
  const root = await unpackPackages(await withMissingLibraries(name), scratch);
  const script = `#!/bin/sh
root=\${0%/*}
for folder in "$root"/usr/lib/*-linux-* "$root"/lib/*-linux-*; do
  export LD_LIBRARY_PATH="$folder\${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
done
exec "$root/usr/sbin/${name}" "$@"
`;
  await writeFile(join(root, name), script, { mode: 0o755 });
  return root;
}

/** `packages`, and the shared libraries that they need and this machine lacks. */
export async function withMissingLibraries(...packages: string[]): Promise<string[]> {
  const plan = await outputOf("apt-get", ["install", "--simulate", "--no-install-recommends", ...packages]);
  const libraries = [...plan.matchAll(/^Inst (lib\S+)/gm)].map(([, name]) => name);
  return [...packages, ...libraries.filter((name) => !UNUSED_LIBRARY.test(name))];
}

/** The packages of the server and of its tools, whose names hold the distribution's major version. */
export async function postgresPackages(): Promise<string[]> {
  const [, major] = /Depends: postgresql-(\d+)/.exec(await outputOf("apt-cache", ["depends", "postgresql"])) ?? [];
  if (!major) throw new Error("apt knows no postgresql package.");
  return await withMissingLibraries(`postgresql-${major}`, `postgresql-client-${major}`);
}
