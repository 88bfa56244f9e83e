import type { Context } from "./context.ts";

export interface Option {
  readonly help: string;
  /** What the help calls its value. A switch has none. */
  readonly value?: string;
  readonly choices?: readonly string[];
  readonly short?: string;
  readonly multiple?: boolean;
}

export type Options = Readonly<Record<string, Option>>;

/** One command. Parsing and help both come from this description. */
export interface Command {
  readonly name: string;
  /** Their names, in brackets if they may be left out. */
  readonly operands: readonly string[];
  readonly summary: string;
  readonly details?: string;
  readonly options: Options;
  readonly examples: readonly string[];
  run(context: Context): Promise<void>;
}

export const COMMON_OPTIONS: Options = {
  store: { short: "s", value: "URL", help: "The store (default: $RATCHET_STORE, or else sqlite:ratchet.db)" },
  json: { help: "Print JSON, one value a line" },
  consistency: {
    value: "LEVEL",
    choices: ["linearizable", "serializable"],
    help: "linearizable (the default), or serializable to let one member answer",
  },
  timeout: { value: "SECONDS", help: "The time limit for each request, retries included (default: 10)" },
  "max-value-bytes": { value: "N", help: "The largest value (default: 1048576)" },
  quiet: { short: "q", help: "Show no progress" },
  help: { short: "h", help: "Show help" },
  version: { help: "Show the version" },
};
