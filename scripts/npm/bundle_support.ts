import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path/posix";
import { filesIn } from "./files.ts";

const SHIM = "require_builtins.cjs";
/** An import of a dependency with CommonJS in it. npm:socks is loaded only after these, and npm:etcd3 is never bundled. */
const COMMONJS_IMPORT = /\b(?:from |import\()"(?:@kubernetes\/client-node|pg|yaml)["/]/;

/** Makes each compiled module that needs a CommonJS dependency load require_builtins.cjs first. */
export function addBundleSupport(folder: string): void {
  cpSync(new URL(SHIM, import.meta.url), join(folder, SHIM));
  for (const file of filesIn(folder, /\.js$/)) {
    const code = readFileSync(join(folder, file), "utf8");
    if (!COMMONJS_IMPORT.test(code)) continue;
    const shim = relative(dirname(join(folder, file)), join(folder, SHIM));
    writeFileSync(join(folder, file), `import "${shim}";\n${code}`);
  }
}
