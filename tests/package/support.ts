import { assertEquals } from "@std/assert";
import { cpSync, mkdtempSync, realpathSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import manifest from "../../deno.json" with { type: "json" };

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

export const INSTALL = ["npm", "install", "--no-audit", "--no-fund"];
/** What a program imports to get each export. */
export const SPECIFIERS = Object.keys(manifest.exports).map((name) => manifest.name + name.slice(1));

export interface Installation {
  /** The options that run a command on a major release of Node, in a project that has installed the package. */
  on(major: number): Deno.CommandOptions & { cwd: string };
  /** The project that has installed esbuild. */
  tools(): string;
  etcdUrl(): string;
}

/** Links a folder to the checkout, as the manual tells a Deno service to. */
export function linkToCheckout(directory: string, imports = {}) {
  const own = { [manifest.name]: `jsr:${manifest.name}@^${manifest.version}` };
  writeFileSync(join(directory, "deno.json"), JSON.stringify({ links: [ROOT], imports: { ...own, ...imports } }));
}

/** A program that prints "done" if it has got something from an export. */
export function importerOf(specifier: string) {
  return `import * as all from "${specifier}";\nif (Object.keys(all).length > 0) console.log("done");\n`;
}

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
