import { assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { run } from "../../src/cli/run.ts";

export { app, GROUP } from "../support/apps.ts";

export type Workspace = ReturnType<typeof workspace>;

export interface Options {
  stdin?: string | Uint8Array;
  chunk?: number;
  env?: Record<string, string>;
  signal?: AbortSignal;
  onOutput?: (text: string) => unknown;
  /** What a write to the output waits for, as it would for a slow reader. */
  reader?: () => Promise<unknown>;
  isTTY?: boolean;
}

export const jsonLines = (values: unknown[]) => values.map((value) => JSON.stringify(value) + "\n").join("");

/** Runs a command line in this process. `stdin` comes `chunk` bytes at a time. */
export async function ratchet(args: string[], options: Options = {}) {
  const { stdin = "", chunk = 65536, env = {}, signal, onOutput, reader, isTTY = false } = options;
  const result = { code: 0, stdout: "", stderr: "" };
  const sink = (name: "stdout" | "stderr") => ({
    isTTY,
    on() {},
    write(text: string, done: () => void) {
      result[name] += text;
      onOutput?.(text);
      if (reader) reader().then(() => done());
      else done();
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
export async function json(args: string[], options?: Options) {
  const { code, stdout, stderr } = await ratchet([...args, "--json"], options);
  assertEquals(code, 0, stderr);
  return stdout.split("\n").filter(Boolean).map((line) => JSON.parse(line));
}

/** A directory, and the commands above bound to a SQLite store in it. */
export function workspace() {
  const directory = mkdtempSync(join(tmpdir(), "ratchet-cli-"));
  const path = (name: string) => join(directory, name);
  const url = `sqlite:${path("store.db")}`;
  const env = { RATCHET_STORE: url };
  return {
    directory,
    path,
    url,
    ratchet: (args: string[], options?: Options) => ratchet(args, { env, ...options }),
    json: (args: string[], options?: Options) => json(args, { env, ...options }),
    [Symbol.dispose]: () => rmSync(directory, { recursive: true }),
  };
}
