/**
 * Loads npm:etcd3 at its first use. It reads its .proto files and the environment as it loads, which a program that
 * only imports `@ratchet/store/etcd` should not need. The npm build replaces this file; see `scripts/npm/lazy_driver.ts`.
 */
// This part has no effects. Importing it makes Deno install the package.
import "etcd3/lib/errors.js";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import type * as etcd3 from "etcd3";

let loaded: typeof etcd3 | undefined;

export function driver(): typeof etcd3 {
  if (loaded) return loaded;
  const path = fileURLToPath(import.meta.resolve("etcd3"));
  loaded = createRequire(path)(path) as typeof etcd3;
  return loaded;
}
