import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { circlesIn, importGraph, readSources } from "./imports.ts";
import { violationsIn } from "./layers.ts";

const sources = readSources();
const graph = importGraph(sources);

/** The real graph, with one more line in one file. */
const planted = (file: string, line: string) =>
  new Map([...graph, ...importGraph({ [file]: `${sources[file] ?? ""}\n${line}` })]);

describe("the source", () => {
  it("has no import circle", () => assertEquals(circlesIn(graph), []));

  it("has no import against the layers", () => assertEquals(violationsIn(graph), []));
});

describe("the check for circles", () => {
  const imports = {
    "an import": `import { openStore } from "../mod.ts";`,
    "an import for its effects": `import "../mod.ts";`,
    "a type import": `import type { Store } from "../mod.ts";`,
    "an inline type import": `type Store = import("../mod.ts").Store;`,
    "a re-export": `export type * from "../mod.ts";`,
    "a dynamic import": `const load = () => import("../mod.ts");`,
    "the package's own name": `import "@ratchet/store";`,
  };
  for (const [kind, line] of Object.entries(imports)) {
    it(`finds one that is closed by ${kind}`, () => {
      const circles = circlesIn(planted("src/errors.ts", line));
      assert(circles.some((circle) => /^mod\.ts → .*src\/errors\.ts → mod\.ts$/.test(circle)), circles.join("\n"));
    });
  }

  it("passes over comments and strings", () => {
    assertEquals(circlesIn(importGraph({ "a.ts": `/* import "./a.ts"; */ 'import("./a.ts")';` })), []);
  });

  it("refuses an import that it cannot follow", () => {
    assertThrows(() => planted("src/errors.ts", "import(name);"), Error, "computed name");
  });
});

describe("the check of the layers", () => {
  const forbidden = [
    ["ordering/new.ts", "src/errors.ts"],
    ["src/transport/new.ts", "src/backend.ts"],
    ["src/backends/new.ts", "src/backends/etcd/mod.ts"],
    ["src/backends/postgres/read/new.ts", "src/backends/etcd/mod.ts"],
    ["src/backends/postgres/new.ts", "src/backends/embedded/log.ts"],
    ["src/backends/sqlite/new.ts", "src/store/api/store.ts"],
    ["src/store/api/new.ts", "src/backends/sqlite/mod.ts"],
    ["src/store/new.ts", "src/backends/sqlite/mod.ts"],
    ["src/store/read/new.ts", "src/store/write/save.ts"],
    ["src/store/watch/new.ts", "src/store/write/save.ts"],
    ["src/store/lock/new.ts", "src/store/store.ts"],
    ["src/controller/new.ts", "src/store/store.ts"],
    ["src/cli/new.ts", "tests/support/apps.ts"],
  ];
  for (const [file, imported] of forbidden) {
    it(`refuses ${imported} to ${file}`, () => {
      const line = `import "${"../".repeat(file.split("/").length - 1)}${imported}";`;
      assertEquals(violationsIn(importGraph({ [file]: line })), [`${file} may not import ${imported}`]);
    });
  }

  it("refuses a folder that the table leaves out", () => {
    assertEquals(violationsIn(importGraph({ "src/store/new/mod.ts": "" })), ["src/store/new/mod.ts is in no layer"]);
  });
});
