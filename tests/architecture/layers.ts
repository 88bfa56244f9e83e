// The layers of the source, and the check that imports follow them.
import type { ImportGraph } from "./imports.ts";

const CORE = ["ordering/*", "src/*", "src/resource/**"];
const BACKEND = [...CORE, "src/backends/*"];
const store = (...folders: string[]) => [...CORE, ...folders.map((folder) => `src/store/${folder}/**`)];
const STORE_CALLS = store("api", "layout", "session", "read", "write", "watch");

/**
 * What each part of the source may import, besides itself. `folder/*` is a folder's own files, and `folder/**` takes
 * in its subfolders too. A file that matches two rows may import what either allows.
 */
const MAY_IMPORT: Record<string, string[]> = {
  "ordering/*": ["ordering/calls/**"],
  "ordering/calls/**": ["ordering/*"],
  "ordering/tls/**": [],
  "ordering/etcd3/**": ["ordering/*", "ordering/tls/**"],
  "src/resource/**": ["ordering/*", "src/errors.ts"],
  "src/*": CORE,
  "src/transport/**": ["ordering/*", "ordering/tls/**", "src/errors.ts"],

  "src/backends/*": CORE,
  "src/backends/embedded/**": BACKEND,
  "src/backends/memory/**": [...BACKEND, "src/backends/embedded/**"],
  "src/backends/sqlite/**": [...BACKEND, "src/backends/embedded/**", "src/transport/permissions.ts"],
  "src/backends/etcd/**": [...BACKEND, "src/transport/**", "ordering/etcd3/**"],
  "src/backends/kubernetes/**": [...BACKEND, "src/transport/**"],
  "src/backends/postgres/**": [...BACKEND, "src/transport/**", "ordering/tls/**"],

  "src/store/api/**": CORE,
  "src/store/layout/**": store("api"),
  "src/store/session/**": store("api", "layout"),
  "src/store/read/**": store("api", "layout", "session"),
  "src/store/write/**": store("api", "layout", "session", "read"),
  "src/store/watch/**": store("api", "layout", "session", "read"),
  "src/store/cache/**": STORE_CALLS,
  "src/store/transaction/**": STORE_CALLS,
  "src/store/lock/**": STORE_CALLS,
  "src/store/*": [...CORE, "src/store/**"],
  "src/store/api/store_options.ts": ["src/backends/**"],
  "src/store/open_store.ts": ["src/backends/**"],

  "mod.ts": [...CORE, "src/backends/**", "src/store/**"],
  "src/controller/**": ["mod.ts"],
  "src/cli/**": [...CORE, "mod.ts", "src/backends/postgres/**", "src/backends/kubernetes/**", "src/backends/sqlite/**"],
  "src/testing/**": [...store("api"), "mod.ts", "src/store/open_store.ts", "src/backends/**"],
};

function matches(file: string, pattern: string): boolean {
  const [start] = pattern.split("*");
  if (pattern.endsWith("/**")) return file.startsWith(start);
  if (pattern.endsWith("/*")) return file.startsWith(start) && !file.includes("/", start.length);
  return file === pattern;
}

/** Each import that the table does not allow, and each file that it does not cover. */
export function violationsIn(graph: ImportGraph): string[] {
  return [...graph].flatMap(([file, imports]) => {
    const allowed = Object.entries(MAY_IMPORT).filter(([part]) => matches(file, part)).flat(2);
    if (allowed.length === 0) return `${file} is in no layer`;
    return imports
      .filter((imported) => !allowed.some((pattern) => matches(imported, pattern)))
      .map((imported) => `${file} may not import ${imported}`);
  });
}
