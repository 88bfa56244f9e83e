import { messageOf } from "../../ordering/quote.ts";
import { isError } from "../../ordering/realms.ts";
import { Arguments } from "./arguments.ts";
import type { Command } from "./command.ts";
import { COMMANDS } from "./commands/mod.ts";
import { Context } from "./context.ts";
import { exitCodeOf, Interruption, isExpected } from "./failure.ts";
import { helpFor, overview } from "./help.ts";
import { type Host, Terminal } from "./terminal.ts";

/** The package's version. A test checks that it is the same as in deno.json. */
const VERSION = "0.1.0";

/** Runs a command line, and gives its exit code. */
export async function run(words: readonly string[], host: Host, signal: AbortSignal): Promise<number> {
  const args = new Arguments(words, COMMANDS);
  const terminal = new Terminal(host);
  terminal.quiet = args.has("quiet");
  for (const word of words) terminal.redact(word);
  const context = new Context(args, host, terminal, signal);
  try {
    await dispatch(args, context).finally(() => context.close());
    return 0;
  } catch (error) {
    return report(context, error);
  } finally {
    await terminal.finish();
  }
}

async function dispatch(args: Arguments<Command>, context: Context): Promise<void> {
  const { terminal } = context;
  if (args.has("version")) return await terminal.print([`ratchet ${VERSION}`]);
  if (args.command && args.has("help")) return await terminal.print(helpFor(args.command));
  if (!args.command && args.operands.length === 0 && args.has("help")) return await terminal.print(overview(COMMANDS));
  await args.check().run(context);
}

/** Prints an error to standard error, and returns its exit code. */
function report({ args, terminal }: Context, error: unknown): number {
  if (error instanceof Interruption) return error.exitCode;
  // Deno's refusal for want of a permission names the flag to add.
  const refused = isError(error) && error.name === "NotCapable";
  const code = isExpected(error) ? error.code : refused ? "denied" : undefined;
  const message = code || !isError(error) ? messageOf(error) : error.stack;

  if (args.has("json")) terminal.note(JSON.stringify({ error: { code: code ?? "unexpected", message } }));
  else {
    terminal.note(`ratchet: ${message}`);
    if (code === "usage") {
      terminal.note(`Run \`ratchet ${args.command ? `${args.command.name} ` : ""}--help\` for help.`);
    }
  }
  return code ? exitCodeOf(code) : 1;
}
