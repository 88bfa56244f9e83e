import process from "node:process";
import { Interruption } from "./failure.ts";
import { run } from "./run.ts";

/**
 * Runs one `ratchet` command on this process's standard streams, and gives its exit code.
 *
 * @example
 * ```ts
 * import { runCli } from "@ratchet/store/cli";
 *
 * const code = await runCli(["status", "--store", "memory:", "--json"]);
 * console.log(code === 0 ? "healthy" : "not healthy");
 * ```
 * @param args What follows `ratchet` on a command line.
 */
export async function runCli(args: readonly string[]): Promise<number> {
  const stop = new AbortController();
  // Each listener runs once, so that a second signal kills a command that is slow to stop.
  const listeners = Object.entries({ SIGINT: 130, SIGTERM: 143 }).map(([name, exitCode]) => {
    const listener = () => stop.abort(new Interruption(exitCode));
    process.once(name, listener);
    return () => process.off(name, listener);
  });
  try {
    return await run(args, process, stop.signal);
  } finally {
    for (const remove of listeners) remove();
  }
}

/** Runs the command in this process's arguments, and exits with its code. */
export function main(): void {
  // Exits outright, since a read of standard input may still be waiting. All output has been flushed.
  runCli(process.argv.slice(2)).then((code) => process.exit(code));
}
