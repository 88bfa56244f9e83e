import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { attempt } from "../package/support.ts";

/** Runs the test task on a folder that holds `files`. */
async function runTask(args: string[], files: Record<string, string>) {
  const folder = mkdtempSync(join(tmpdir(), "ratchet-task-"));
  try {
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), text);
    }
    return await attempt([Deno.execPath(), "run", "-A", "scripts/test.ts", ...args, folder]);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

describe("the test task", () => {
  it("finds files at any depth, and fails for each one that fails, does not load or is killed", async () => {
    const { code, stdout } = await runTask([], {
      "a/b/passes_test.ts": `Deno.test("one", () => {}); Deno.test("two", () => {});`,
      "fails_test.ts": `Deno.test("three", () => { throw new Error("the reason"); });`,
      "broken_test.ts": `import "./missing.ts";`,
      "killed_test.ts": `Deno.test("four", () => Deno.kill(Deno.pid, "SIGKILL"));`,
      "support.ts": `throw new Error("not a test");`,
    });
    assertEquals(code, 1);
    assertStringIncludes(stdout, "the reason");
    assertEquals(stdout.match(/ ERRORS /g)?.length, 2, "The reasons come again at the end");
    assertEquals(stdout.match(/(?<=^FAILED \/.*\/)\w+(?=_test\.ts$)/gm)?.sort(), ["broken", "fails", "killed"]);
    assertMatch(stdout, /\n2 passed, 3 failed\n$/);
  });

  it("with --quick, leaves out the suites that need a server, and lets no other start one", async () => {
    const { code, stdout } = await runTask(["--quick"], {
      "servers_test.ts": `
        import { describeWithEtcd, describeWithKubernetes } from "${import.meta.resolve("../support/servers.ts")}";
        import { startEtcd } from "${import.meta.resolve("../../src/testing/mod.ts")}";
        import { assertRejects } from "@std/assert";
        for (const suite of [describeWithEtcd, describeWithKubernetes]) suite("a suite", () => Deno.exit(1));
        Deno.test("a stray launch", async () => void await assertRejects(() => startEtcd(), Error, "ENOENT"));`,
    });
    assertEquals(code, 0, stdout);
    assertMatch(stdout, /\n1 passed, 0 failed\n$/);
  });

  it("refuses a run that would test nothing", async () => {
    const files = { "a_test.ts": `Deno.test("one", () => {});` };
    for (const { code, stderr } of [await runTask([], {}), await runTask(["--jobs=0"], files)]) {
      assert(code === 2 && stderr, stderr);
    }
  });
});
