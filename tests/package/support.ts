import { assertEquals } from "@std/assert";
import { cpSync, mkdtempSync, realpathSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** A folder outside the checkout, holding a user's programs. */
export function makeConsumer() {
  const directory = realpathSync(mkdtempSync(join(tmpdir(), "ratchet-consumer-")));
  cpSync(join(ROOT, "tests/package/consumer"), directory, { recursive: true });
  return directory;
}

export async function attempt([program, ...args]: string[], options: Deno.CommandOptions = {}) {
  const env = { NO_COLOR: "1", ...options.env };
  const { code, stdout, stderr } = await new Deno.Command(program, { args, ...options, env }).output();
  return { code, stdout: new TextDecoder().decode(stdout), stderr: new TextDecoder().decode(stderr) };
}

/** Runs a program that must succeed, and gives its output. */
export async function succeed(words: string[], options?: Deno.CommandOptions) {
  const { code, stdout, stderr } = await attempt(words, options);
  const failures = stdout.match(/^not ok[^]*?^ {2}\.\.\.$/gm)?.join("\n");
  assertEquals(code, 0, `${words.join(" ")}\n${failures ?? stdout}${stderr}`);
  return stdout;
}
