import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { dirname } from "node:path/posix";
import { readSources, type Sources } from "./imports.ts";

/** It only groups the backends, and the few files that they share. */
const EXEMPT = "src/backends";

/** Whether a file opens with a doc comment that has some words, and then the `@module` tag. */
function isEntryFile(text: string): boolean {
  const [comment] = text.match(/^\/\*\*[^]*?\*\//) ?? [""];
  return /\w[^]*@module\b/.test(comment);
}

/** The folders that have files of their own, but not exactly one entry file among them. */
function foldersWithoutOneEntry(sources: Sources): string[] {
  return [...Map.groupBy(Object.keys(sources), (file) => dirname(file))]
    .filter(([folder, files]) => folder !== EXEMPT && files.filter((file) => isEntryFile(sources[file])).length !== 1)
    .map(([folder]) => folder);
}

describe("entry files", () => {
  it("each source folder has one, whose opening @module comment says what the folder is for", () => {
    assertEquals(foldersWithoutOneEntry(readSources()), []);
  });

  it("the check refuses none, two, a comment without words, and one that comes late", () => {
    const entry = "/**\n * Reads.\n *\n * @module\n */";
    const sources = {
      "good/a.ts": entry,
      "good/b.ts": "",
      "good/none/a.ts": "/** Reads. */",
      "two/a.ts": entry,
      "two/b.ts": entry,
      "wordless/a.ts": "/** @module */",
      "late/a.ts": `/** Reads. */\nexport {};\n${entry}`,
    };
    assertEquals(foldersWithoutOneEntry(sources), ["good/none", "two", "wordless", "late"]);
  });
});
