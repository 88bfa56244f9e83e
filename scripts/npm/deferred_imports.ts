/**
 * Rewrites `import defer`, which Node and esbuild lack. The module is loaded by a `require` at its first use, which a
 * bundler also leaves for then. Where an ES module cannot be required, as under Jest, it is imported at once.
 */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path/posix";
import { filesIn } from "./files.ts";

const DEFERRED_IMPORT = /^import defer \* as (\w+) from "(\.[^"]+)\.ts";$/gm;

/** Source with its deferred imports made ordinary, for a compiler that does not know them. */
export function withoutDefer(source: string): string {
  return source.replace(DEFERRED_IMPORT, (line) => line.replace(" defer", ""));
}

/** In a folder of compiled code, rewrites each import that its source defers to use a `#deferred/*` loader. */
export function rewriteDeferredImports(folder: string): void {
  for (const file of filesIn(folder, /\.js$/)) {
    const source = file.replace(/\.js$/, ".ts");
    if (!existsSync(source)) continue;
    for (const [, name, specifier] of readFileSync(source, "utf8").matchAll(DEFERRED_IMPORT)) {
      const target = join(dirname(file), specifier);
      const code = readFileSync(join(folder, file), "utf8");
      const compiled = new RegExp(`import (?:defer )?\\* as ${name} from "[^"]+";`);
      if (!compiled.test(code)) throw new Error(`${file} has lost its deferred import of ${name}`);
      const deferred = `import { load as ${name}Loader } from "#deferred/${target}";\n` +
        `const ${name} = new Proxy({}, { get: (_, member) => ${name}Loader()[member] });`;
      writeFileSync(join(folder, file), code.replace(compiled, deferred));
      writeLoaders(join(folder, target));
    }
  }
}

function writeLoaders(target: string): void {
  const specifier = JSON.stringify(`./${basename(target)}.js`);
  writeFileSync(`${target}.lazy.cjs`, `exports.load = () => require(${specifier});\n`);
  writeFileSync(`${target}.eager.js`, `import * as loaded from ${specifier};\nexport const load = () => loaded;\n`);
}
