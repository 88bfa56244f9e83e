import { assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { run } from "../../src/cli/run.ts";

export const GROUP = "/planes/radius/local/resourceGroups/shop";
export const app = (name) => `${GROUP}/providers/Applications.Core/applications/${name}`;
export const jsonLines = (values) => values.map((value) => JSON.stringify(value) + "\n").join("");

/** Runs a command line in this process. `stdin` comes `chunk` bytes at a time. */
export async function ratchet(args, { stdin = "", chunk = 65536, env = {}, signal, onOutput, isTTY = false } = {}) {
  const result = { code: 0, stdout: "", stderr: "" };
  const sink = (name) => ({
    isTTY,
    on() {},
    write(text, done) {
      result[name] += text;
      onOutput?.(text);
      done();
    },
  });
  async function* input() {
    const bytes = Buffer.from(stdin);
    for (let at = 0; at < bytes.length; at += chunk) yield bytes.subarray(at, at + chunk);
  }
  const host = { stdin: input(), stdout: sink("stdout"), stderr: sink("stderr"), env };
  result.code = await run(args, host, signal ?? new AbortController().signal);
  return result;
}

/** Runs a command that must succeed, and gives the JSON values that it printed. */
export async function json(args, options) {
  const { code, stdout, stderr } = await ratchet([...args, "--json"], options);
  assertEquals(code, 0, stderr);
  return stdout.split("\n").filter(Boolean).map((line) => JSON.parse(line));
}

/** A directory, and the commands above bound to a SQLite store in it. */
export function workspace() {
  const directory = mkdtempSync(join(tmpdir(), "ratchet-cli-"));
  const path = (name) => join(directory, name);
  const url = `sqlite:${path("store.db")}`;
  const env = { RATCHET_STORE: url };
  return {
    directory,
    path,
    url,
    ratchet: (args, options) => ratchet(args, { env, ...options }),
    json: (args, options) => json(args, { env, ...options }),
    [Symbol.dispose]: () => rmSync(directory, { recursive: true }),
  };
}
