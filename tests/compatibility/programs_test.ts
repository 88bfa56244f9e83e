import { assert } from "@std/assert";
import { it } from "@std/testing/bdd";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { offlineImportMap } from "../../scripts/offline_std/import_map.ts";
import { checkoutOf, describeWithRelease, RELEASES } from "../support/released.ts";
import { typeAssertions, withTodaysDataInput } from "./type_assertions.ts";

/** A folder in which `@ratchet/store` is the checkout at `root`. `replaced` maps modules to those that stand in. */
function project(root: string, replaced: Record<string, string> = {}) {
  const folder = Deno.makeTempDirSync();
  const { imports } = offlineImportMap();
  const { name, exports } = JSON.parse(readFileSync(join(root, "deno.json"), "utf8"));
  for (const [subpath, file] of Object.entries(exports)) {
    imports[name + subpath.slice(1)] = pathToFileURL(resolve(root, file)).href;
  }
  writeFileSync(join(folder, "deno.json"), JSON.stringify({ imports: { ...imports, ...replaced }, lock: false }));
  return {
    write(name: string, text: string) {
      writeFileSync(join(folder, name), text);
      return `./${name}`;
    },
    async deno(...args: string[]) {
      const { success, stderr } = await new Deno.Command(Deno.execPath(), { args, cwd: folder }).output();
      assert(success, new TextDecoder().decode(stderr));
    },
    [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }),
  };
}

/** The TypeScript blocks of a checkout's README and docs. */
function examplesIn(root: string) {
  const pages = readdirSync(join(root, "docs")).filter((name) => name.endsWith(".md")).map((name) => `docs/${name}`);
  return ["README.md", ...pages].flatMap((page) => {
    const blocks = [...readFileSync(join(root, page), "utf8").matchAll(/^```ts(.*)\n([^]*?)^```/gm)];
    return blocks.map(([, flags, code], n) => ({
      name: `${page.replace(/\W/g, "_")}_${n}.ts`,
      code,
      runs: !flags.includes("no-run"),
    }));
  });
}

const PROGRAM = readFileSync("tests/fixtures/released/4052982/program.ts", "utf8");

it("a program that was written against 4052982 compiles and runs", async () => {
  using today = project(".");
  await today.deno("run", "-A", "--check", today.write("program.ts", PROGRAM));
});

describeWithRelease("4052982", "that program", () => {
  it("compiles and runs on the release itself", async () => {
    using released = project(checkoutOf("4052982"));
    await released.deno("run", "-A", "--check", released.write("program.ts", PROGRAM));
  });
});

for (const release of RELEASES) {
  describeWithRelease(release, `the examples in the docs of ${release}`, () => {
    it("compile, and run unless they need a server", async () => {
      using today = project(".");
      const examples = examplesIn(checkoutOf(release));
      assert(examples.length > 10);
      await today.deno("check", ...examples.map(({ name, code }) => today.write(name, code)));
      const imports = examples.filter(({ runs }) => runs).map(({ name }) => `await import("./${name}");`);
      await today.deno("run", "-A", today.write("all.ts", imports.join("\n")));
    });
  });
}

describeWithRelease("4052982", "the types of 4052982", () => {
  it("fit today's, whichever of them a program reads or makes", async () => {
    const root = checkoutOf("4052982");
    const { href, source } = withTodaysDataInput(root);
    using today = project(".", { [href]: "./entry.ts" });
    today.write("entry.ts", source);
    await today.deno("check", today.write("assertions.ts", await typeAssertions(root)));
  });
});
