import manifest from "../../deno.json" with { type: "json" };
import { driverImports } from "./lazy_driver.ts";

/** The imports of deno.json that the library needs at run time. The rest are for tests. */
const RUNTIME_IMPORTS = ["@kubernetes/client-node", "@opentelemetry/api", "etcd3", "pg", "socks", "yaml"] as const;

export const ROOT: URL = new URL("../../", import.meta.url);
export const OUTPUT = "dist/npm";
export const BIN = "bin/ratchet.js";
export const ENTRY_POINTS: [name: string, path: string][] = Object.entries(manifest.exports);

/** The package.json of code that lies under `base`, whichever builder made it. */
export function packageJson(base = "."): { name: string; version: string; [field: string]: unknown } {
  const at = (path: string, extension: string) => base + path.slice(1).replace(/\.ts$/, extension);
  // One ES module serves `import` and `require` alike, so that both see the same error classes.
  const exports = ENTRY_POINTS.map(([name, path]) => [name, { types: at(path, ".d.ts"), default: at(path, ".js") }]);
  return {
    name: manifest.name,
    version: manifest.version,
    description:
      "Storage for control planes on etcd, Kubernetes, Postgres or SQLite, whose reads never go back in time",
    license: manifest.license,
    type: "module",
    engines: { node: "^20.19.0 || >=22.12.0" },
    main: at(manifest.exports["."], ".js"),
    types: at(manifest.exports["."], ".d.ts"),
    exports: { ...Object.fromEntries(exports), "./package.json": "./package.json" },
    imports: driverImports(base),
    bin: { ratchet: `${base}/${BIN}`.slice(2) },
    dependencies: {
      ...Object.fromEntries(RUNTIME_IMPORTS.map((name) => [name, manifest.imports[name].split("@").at(-1)])),
      // The Kubernetes driver's declarations need these, and do not bring them.
      "@types/ws": "^8.5.0",
    },
  };
}

/** The repository's own package.json, with which npm installs from git on a machine that has no Deno. */
export function rootPackageJson(): Record<string, unknown> {
  return {
    "//": "Written by `deno task build:npm --manifest`, from deno.json and scripts/npm/metadata.ts",
    ...packageJson(`./${OUTPUT}`),
    files: [OUTPUT],
    scripts: { prepare: "npx -y deno@2.9.6 task build:npm --builder=pack --no-tarball" },
  };
}
