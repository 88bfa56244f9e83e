// `deno test --doc` would also run the blocks marked no-run, which need a server or a kubeconfig.
import { assert, assertEquals } from "@std/assert";
import { afterAll, describe, it } from "@std/testing/bdd";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import manifest from "../../deno.json" with { type: "json" };
import { offlineImportMap } from "../../scripts/offline_std/import_map.ts";

const filesIn = (folder: string, extension: string) =>
  readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((file) => file.endsWith(extension)).map((file) =>
    join(folder, file)
  );
const pages = ["README.md", ...filesIn("docs", ".md")];

const blocks = [...pages, ...filesIn("ordering", ".ts"), ...filesIn("src", ".ts")].flatMap((file) => {
  const source = readFileSync(file, "utf8");
  const text = file.endsWith(".md") ? source : source.replace(/^ *\*(?: |$)/gm, "");
  return [...text.matchAll(/^```(\w*)(.*)\n([^]*?)^```/gm)].map(([, language, flags, code], n) => ({
    name: `${file.replace(/\W/g, "_")}_${n}`,
    language,
    runs: !flags.includes("no-run"),
    code,
  }));
});
const blocksIn = (language: string) => blocks.filter((block) => block.language === language);

describe("the docs and JSDoc", () => {
  const folder = Deno.makeTempDirSync();
  const write = (name: string, text: string) => (Deno.writeTextFileSync(join(folder, name), text), `./${name}`);
  const succeeds = async (command: string, ...args: string[]) => {
    const { success, stderr } = await new Deno.Command(command, { args, cwd: folder }).output();
    assert(success, new TextDecoder().decode(stderr));
  };
  write("deno.json", JSON.stringify({ ...offlineImportMap(), lock: false }));
  afterAll(() => Deno.remove(folder, { recursive: true }));

  it("have no block in a language that goes unchecked", () => {
    assertEquals(blocks.filter(({ language }) => !["ts", "sh", "json", "jsonl", "text"].includes(language)), []);
  });

  it("have TypeScript that type-checks, and runs unless it needs a server", async () => {
    const modules = blocksIn("ts").map(({ name, code, runs }) => ({ path: write(`${name}.ts`, code), runs }));
    assert(modules.length > 40);
    await succeeds(Deno.execPath(), "check", ...modules.map(({ path }) => path));
    const imports = modules.filter(({ runs }) => runs).map(({ path }) => `await import("${path}");`);
    await succeeds(Deno.execPath(), "run", "-A", write("all.ts", imports.join("\n")));
  });

  it("have shell that parses, and names only tasks that exist", async () => {
    for (const { name, code } of blocksIn("sh")) {
      await succeeds("bash", "-n", write(`${name}.sh`, code));
      for (const [, task] of code.matchAll(/deno task ([\w:]+)/g)) assert(task in manifest.tasks, task);
    }
  });

  it("have JSON that parses", () => {
    const texts = [
      ...blocksIn("json").map(({ code }) => code),
      ...blocksIn("jsonl").flatMap(({ code }) => code.trim().split("\n")),
    ];
    for (const text of texts) assertEquals(typeof JSON.parse(text), "object");
  });

  it("have a first command-line session that runs", async () => {
    const { code } = blocksIn("sh").find(({ name }) => name.startsWith("docs_cli"))!;
    const ratchet = `ratchet() { "$DENO" run -A "$MAIN" "$@"; }`;
    const script = write("session.sh", `set -e; DENO=$1 MAIN=$2; unset RATCHET_STORE; ${ratchet}\n${code}`);
    await succeeds("bash", script, Deno.execPath(), resolve("src/cli/main.ts"));
  });

  it("link to files that exist", () => {
    for (const page of pages) {
      for (const [, target] of readFileSync(page, "utf8").matchAll(/\]\((?!https:|#)([^)#]+)/g)) {
        assert(existsSync(join(dirname(page), target)), `${page} links to ${target}`);
      }
    }
  });
});
