import type { Options } from "./arguments.ts";
import type { Context } from "./context.ts";
import { Failure } from "./failure.ts";

/** The option that {@linkcode UnreadableEntries} reads. */
export const SKIP_CORRUPT_OPTION: Options = {
  "skip-corrupt": { help: "Succeed without the entries that cannot be read; each is still named" },
};

/** Counts and warns of the entries that cannot be read, so that a command names them all before it fails. */
export class UnreadableEntries {
  count = 0;

  constructor(readonly context: Context) {}

  /** Records one entry. It serves as a call's `onCorrupt`. */
  readonly report = (error: Error): void => {
    this.count++;
    this.context.terminal.note(`warning: ${error.message}`);
  };

  /** Fails the command if any entry was unreadable, unless `--skip-corrupt` was given. */
  throwUnlessSkipped(): void {
    if (this.count === 0 || this.context.args.has("skip-corrupt")) return;
    throw new Failure("corrupt", `${entryCount(this.count)} could not be read. --skip-corrupt goes on without them`);
  }
}

/** A count with its noun, such as "1 entry" or "2 entries". */
export function entryCount(count: number): string {
  return `${count} ${count === 1 ? "entry" : "entries"}`;
}
