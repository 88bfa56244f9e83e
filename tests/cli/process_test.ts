import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { existsSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { app, GROUP, jsonLines, type Workspace, workspace } from "./support.ts";

const pathOf = (file: string) => fileURLToPath(new URL(`../../${file}`, import.meta.url));

function start(w: Workspace, args: string[]) {
  return new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", pathOf("src/cli/mod.ts"), "--store", w.url, ...args],
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
}

async function ending(child: Deno.ChildProcess) {
  const stderr = await new Response(child.stderr).text();
  await child.stdin.close().catch(() => {});
  return [(await child.status).code, stderr];
}

describe("the ratchet process", () => {
  it("takes paths from where `deno task cli` was typed, and defaults to ratchet.db there", async () => {
    using w = workspace();
    writeFileSync(w.path("shop.yaml"), "location: westeurope");
    const { code, stdout } = await new Deno.Command(Deno.execPath(), {
      args: ["task", "--config", pathOf("deno.json"), "cli", "save", GROUP, "shop.yaml", "--json"],
      cwd: w.directory,
      env: { INIT_CWD: w.directory, RATCHET_STORE: "" },
    }).output();
    assertEquals([code, JSON.parse(new TextDecoder().decode(stdout)).data], [0, { location: "westeurope" }]);
    assert(existsSync(w.path("ratchet.db")));
  });

  it("is quiet on a closed pipe", async () => {
    using w = workspace();
    const items = Array.from({ length: 400 }, (_, i) => ({ id: app(`a${i}`), data: { pad: "x".repeat(4000) } }));
    await w.json(["import"], { stdin: jsonLines(items) });
    const child = start(w, ["query", "--json"]);
    for await (const _ of child.stdout) break;
    assertEquals(await ending(child), [0, ""]);
  });

  it("ends a watch on Ctrl-C", async () => {
    using w = workspace();
    const child = start(w, ["watch"]);
    const reader = child.stdout.getReader();
    await reader.read();
    child.kill("SIGINT");
    assertEquals(await ending(child), [130, ""]);
    await reader.cancel();
  });
});
