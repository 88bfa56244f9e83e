import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { fileURLToPath } from "node:url";
import { startEtcd, startPostgres } from "../../src/testing/mod.ts";
import { describeWithEtcd, describeWithPostgres } from "../support/servers.ts";

async function exitsByItself(url: string) {
  const script = fileURLToPath(new URL("exiting_process.ts", import.meta.url));
  for (const [ending, expected] of [["leave", "ended"], ["abort", "AbortError"], ["close", "ended"]]) {
    const options = { args: ["run", "-A", script, url, ending], signal: AbortSignal.timeout(60_000) };
    const { code, stdout } = await new Deno.Command(Deno.execPath(), { ...options, stderr: "inherit" }).output();
    assertEquals([ending, code, new TextDecoder().decode(stdout).trim()], [ending, 0, expected]);
  }
}

describe("a process that has left, aborted or closed its watches", () => {
  it("exits on memory", () => exitsByItself("memory:"));
  it("exits on SQLite", () => exitsByItself("sqlite::memory:"));
});

describeWithEtcd("a process that has left, aborted or closed its watches on etcd", () => {
  it("exits", async () => {
    await using etcd = await startEtcd();
    await exitsByItself(etcd.url);
  });
});

describeWithPostgres("a process that has left, aborted or closed its watches on Postgres", () => {
  it("exits", async () => {
    await using postgres = await startPostgres();
    await exitsByItself(postgres.url);
  });
});
