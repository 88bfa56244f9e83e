import type { CommandSyntax } from "./arguments.ts";
import type { Context } from "./context.ts";

/** A subcommand, such as `get`: its syntax, its help text and the code that runs it. */
export interface Command extends CommandSyntax {
  readonly summary: string;
  readonly details?: string;
  readonly examples: readonly string[];
  run(context: Context): Promise<void>;
}
