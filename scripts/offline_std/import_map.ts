import { mkdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import manifest from "../../deno.json" with { type: "json" };
import { cacheDirectory } from "../../src/testing/servers/binaries.ts";

const PROBE_TIMEOUT_MS = 5_000;
const REMEMBER_FAILURE_MS = 15 * 60_000;

/** Whether Deno can load the real packages. Asking Deno itself respects its cache, proxies and `JSR_URL`. */
export async function isStdAvailable(): Promise<boolean> {
  const marker = join(cacheDirectory(), "jsr-unreachable");
  const failedAt = statSync(marker, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const failedLately = Date.now() - failedAt < REMEMBER_FAILURE_MS;
  if (failedLately) return false;

  const specifiers = [manifest.imports["@std/assert"], `${manifest.imports["@std/testing"]}/bdd`];
  const { success } = await new Deno.Command(Deno.execPath(), {
    args: ["cache", "--no-config", "--no-lock", ...specifiers],
    signal: AbortSignal.timeout(PROBE_TIMEOUT_MS),
  }).output();
  if (!success) {
    mkdirSync(cacheDirectory(), { recursive: true });
    writeFileSync(marker, "");
  }
  return success;
}

/** The project's own imports and exports, with `@std` pointed at the adapter. */
export function offlineImportMap(): { imports: Record<string, string> } {
  const root = new URL("../../", import.meta.url);
  const imports: Record<string, string> = {};
  for (const [name, target] of Object.entries(manifest.imports)) {
    if (target.startsWith("jsr:")) continue;
    imports[name] = target.startsWith(".") ? new URL(target, root).href : target;
    // Unlike deno.json, an import map needs a second entry for a package's subpaths.
    if (target.startsWith("npm:")) imports[`${name}/`] = `npm:/${target.slice("npm:".length)}/`;
  }
  for (const [subpath, file] of Object.entries(manifest.exports)) {
    imports[manifest.name + subpath.slice(1)] = new URL(file, root).href;
  }
  imports["@std/assert"] = import.meta.resolve("./assert.ts");
  imports["@std/testing/bdd"] = import.meta.resolve("./bdd.ts");
  return { imports };
}
