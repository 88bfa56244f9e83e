// Runs the programs that fetch and build servers.
import { findCommand } from "../../src/testing/servers/binaries.ts";

async function finish(command: string, args: string[], options: Deno.CommandOptions): Promise<Deno.CommandOutput> {
  if (!findCommand(command)) throw new Error(`${command} is not on PATH.`);
  const output = await new Deno.Command(command, { args, stdin: "null", stderr: "inherit", ...options }).output();
  if (!output.success) throw new Error(`${command} ${args[0]} exited with status ${output.code}.`);
  return output;
}

/** Runs a command, whose output goes to the terminal. */
export async function run(command: string, args: string[], options: Deno.CommandOptions): Promise<void> {
  await finish(command, args, { stdout: "inherit", ...options });
}

/** What a command prints, in English. */
export async function outputOf(command: string, args: string[]): Promise<string> {
  return new TextDecoder().decode((await finish(command, args, { env: { LC_ALL: "C" } })).stdout);
}
