import { join } from "node:path";
import { command } from "./command.ts";

/** Compiles with `deno pack`, and gives the directory that holds the JavaScript and the declarations. */
export async function compileWithPack(scratch: string): Promise<string> {
  await command(Deno.execPath(), ["pack", "--allow-dirty", "--no-source-maps", "--output", join(scratch, "code.tgz")]);
  await command("tar", ["-xzf", "code.tgz"], scratch);
  return join(scratch, "package");
}
