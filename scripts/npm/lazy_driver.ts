/**
 * Replaces the module that loads npm:etcd3, since a CommonJS bundle and Jest have no `import.meta.resolve`. Node and
 * Jest get a plain `require` of the package. An ES module bundle can reach an external package only by `import`, so
 * bundlers get a `require` of a module that imports it, which they too leave for the first use.
 */
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const DRIVER = "ordering/etcd3/driver";

/** The `imports` of a package whose compiled code is in `base`. Only bundlers match "module". */
export function driverImports(base: string): object {
  return { "#etcd3": { module: `${base}/${DRIVER}.bundled.cjs`, default: `${base}/${DRIVER}.cjs` } };
}

export function replaceDriverLoader(folder: string): void {
  const path = join(folder, DRIVER);
  if (!existsSync(`${path}.js`)) throw new Error(`The build has no ${DRIVER}.js`);
  writeFileSync(`${path}.js`, `export { driver } from "#etcd3";\n`);
  writeFileSync(`${path}.cjs`, `exports.driver = () => require("etcd3");\n`);
  writeFileSync(`${path}.bundled.cjs`, `exports.driver = () => require("./driver.imported.js").etcd3;\n`);
  writeFileSync(`${path}.imported.js`, `import * as etcd3 from "etcd3";\nexport { etcd3 };\n`);
}
