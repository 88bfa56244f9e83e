import { cpSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import manifest from "../../deno.json" with { type: "json" };
import { ENTRY_POINTS, packageJson } from "./metadata.ts";

/** Imported by name at run time, so that the rest of the build loads where JSR is out of reach. */
const DNT = "jsr:@deno/dnt@^0.43.2";
const PROBE_TIMEOUT_MS = 30_000;

/** Asking Deno itself respects its cache, proxies and `JSR_URL`. */
export async function isDntAvailable(): Promise<boolean> {
  const { success } = await new Deno.Command(Deno.execPath(), {
    args: ["cache", "--no-config", "--no-lock", DNT],
    signal: AbortSignal.timeout(PROBE_TIMEOUT_MS),
  }).output();
  return success;
}

/** Compiles with dnt, and gives the directory that holds the JavaScript and the declarations. */
export async function compileWithDnt(scratch: string): Promise<string> {
  const { build } = await import(DNT);
  const [source, output] = [join(scratch, "source"), join(scratch, "output")];
  copySource(source);
  await build(dntOptions(source, output));
  return join(output, "esm");
}

/** dnt compiles a copy, which holds only what is published. */
function copySource(folder: string): void {
  for (const path of manifest.publish.include) cpSync(path, join(folder, path), { recursive: true });
}

export function dntOptions(source: string, outDir: string) {
  const { name, version, dependencies } = packageJson();
  return {
    entryPoints: ENTRY_POINTS.map(([name, path]) => ({ name, path: join(source, path) })),
    outDir,
    configFile: pathToFileURL(join(source, "deno.json")).href,
    package: {
      name,
      version,
      dependencies: dependencies as Record<string, string>,
      devDependencies: { "@types/node": "^22.19.0" },
    },
    // The source keeps to what Node 20 has, and Deno has checked its types.
    shims: {},
    polyfills: false,
    typeCheck: false as const,
    test: false,
    scriptModule: false as const,
    declaration: "inline" as const,
    skipSourceOutput: true,
    compilerOptions: { target: "ES2022" as const, lib: ["ESNext" as const] },
  };
}
