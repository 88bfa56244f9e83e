import type { Options } from "./command.ts";
import type { Context } from "./context.ts";
import { Failure } from "./failure.ts";

export const SKIP_CORRUPT_OPTION: Options = {
  "skip-corrupt": { help: "Succeed without the entries that cannot be read; each is still named" },
};

/** Names every entry that cannot be read, not just the first, and then fails unless the user chose to go without. */
export class Unreadable {
  count = 0;

  constructor(readonly context: Context) {}

  readonly report = (error: Error): void => {
    this.count++;
    this.context.terminal.note(`warning: ${error.message}`);
  };

  settle(): void {
    if (this.count === 0 || this.context.args.has("skip-corrupt")) return;
    throw new Failure("corrupt", `${entries(this.count)} could not be read. --skip-corrupt goes on without them`);
  }
}

export function entries(count: number): string {
  return `${count} ${count === 1 ? "entry" : "entries"}`;
}
