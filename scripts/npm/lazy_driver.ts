/**
 * Replaces the module that loads npm:etcd3, since a CommonJS bundle and Jest have no `import.meta.resolve`. A plain
 * `require` in a CommonJS file works under all of them, and a bundler also leaves it for the first use.
 */
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const DRIVER = "ordering/etcd3/driver";

export function replaceDriverLoader(folder: string): void {
  const path = join(folder, DRIVER);
  if (!existsSync(`${path}.js`)) throw new Error(`The build has no ${DRIVER}.js`);
  writeFileSync(`${path}.cjs`, `exports.driver = () => require("etcd3");\n`);
  writeFileSync(`${path}.js`, `export { driver } from "./driver.cjs";\n`);
}
