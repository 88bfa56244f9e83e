// Takes one statically linked program out of a package of conda-forge.
import { join } from "node:path";
import { run } from "./commands.ts";

/** Installs the package `spec` inside `scratch`, and returns the path of its `program`. */
export async function fetchFromCondaForge(spec: string, program: string, scratch: string): Promise<string> {
  const prefix = join(scratch, "environment");
  const source = ["--override-channels", "--channel", "conda-forge", "--no-deps", spec];
  console.log(`Downloading ${spec}.`);
  await run("micromamba", ["create", "--yes", "--quiet", "--always-copy", "--prefix", prefix, ...source], {
    // The user's own package cache stays as it is.
    env: { MAMBA_ROOT_PREFIX: scratch, CONDA_PKGS_DIRS: join(scratch, "packages") },
  });
  return join(prefix, "bin", program);
}
