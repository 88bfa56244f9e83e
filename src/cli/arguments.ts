import { parseArgs } from "node:util";
import { quote } from "../../ordering/quote.ts";
import { type Failure, usageError } from "./failure.ts";
import { userinfoOf } from "./terminal.ts";

/** A command-line option, described for both the parser and the help. */
export interface Option {
  readonly help: string;
  /** What the help calls its value. A switch has none. */
  readonly value?: string;
  readonly choices?: readonly string[];
  readonly short?: string;
  readonly multiple?: boolean;
}

/** Options by their long names. */
export type Options = Readonly<Record<string, Option>>;

/** What the parser needs to know of a command. */
export interface CommandSyntax {
  readonly name: string;
  /** The names of the positional arguments, in brackets if they may be left out. */
  readonly operands: readonly string[];
  readonly options: Options;
}

/** The options that every command takes. */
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

/** A parsed command line: the command that it names, its operands and its options. */
export class Arguments<C extends CommandSyntax = CommandSyntax> {
  readonly command: C | undefined;
  readonly operands: string[];
  readonly #given: { name: string; rawName: string; value?: string; inlineValue?: boolean }[];

  /** Never fails, so that even a wrong command line can ask for help or for its error as JSON. */
  constructor(args: readonly string[], readonly commands: readonly C[]) {
    const every: Options = Object.assign({}, COMMON_OPTIONS, ...commands.map((command) => command.options));
    const options = Object.fromEntries(
      Object.entries(every).map((
        [name, { value, short }],
      ) => [name, { type: value ? "string" as const : "boolean" as const, ...(short && { short }) }]),
    );
    const { tokens, positionals } = parseArgs({ args: [...args], options, strict: false, tokens: true });
    this.#given = tokens.filter((token) => token.kind === "option");
    if (positionals[0] === "help") {
      this.#given.push({ name: "help", rawName: "help" });
      positionals.shift();
    }
    this.command = commands.find(({ name }) => name === positionals[0]);
    this.operands = positionals.slice(this.command ? 1 : 0);
  }

  /** Validates the operands and options against the command's syntax, and returns the command. */
  check(): C {
    const { command, operands } = this;
    if (command?.name !== "copy" && operands.some((operand) => /^[\w+-]+:\/\//.test(operand) && userinfoOf(operand))) {
      throw usageError("A store's URL goes after --store");
    }
    if (!command) throw unknownWordError("command", operands[0], this.commands.map(({ name }) => name));

    const options = { ...COMMON_OPTIONS, ...command.options };
    for (const { name, rawName, value, inlineValue } of this.#given) {
      if (!Object.hasOwn(options, name)) {
        throw unknownWordError(
          "option",
          rawName,
          Object.keys(options).map((n) => `--${n}`),
        );
      }
      checkValue(name, options[name], !inlineValue && value?.startsWith("--") ? undefined : value);
      if (options[name].value && !options[name].multiple && this.list(name).length > 1) {
        throw usageError(`--${name} is given more than once`);
      }
    }
    const missing = command.operands[operands.length];
    if (missing && !missing.startsWith("[")) throw usageError(`${command.name} needs ${missing}`);
    if (operands.length > command.operands.length) {
      throw usageError(`Too many arguments: ${command.name} takes ${command.operands.join(" ") || "none"}`);
    }
    return command;
  }

  /** Whether the option was given. */
  has(name: string): boolean {
    return this.#given.some((option) => option.name === name);
  }

  /** Every value of a repeatable option. */
  list(name: string): string[] {
    return this.#given.filter((option) => option.name === name).map(({ value }) => value ?? "");
  }

  /** The option's value, if it was given. */
  text(name: string): string | undefined {
    return this.list(name)[0];
  }

  /** The option's value as a non-negative decimal number, if it was given. */
  number(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (!/^\d+(\.\d+)?$/.test(text)) throw usageError(`--${name} takes a number, not ${quote(text)}`);
    return Number(text);
  }

  /** Refuses `name` together with any of `others`, one of which would have to be ignored. */
  exclude(name: string, others: readonly string[]): void {
    const other = this.has(name) && others.find((one) => this.has(one));
    if (other) throw usageError(`--${name} does not go with --${other}`);
  }
}

function checkValue(name: string, option: Option, value: string | undefined): void {
  if (!option.value && value !== undefined) throw usageError(`--${name} takes no value`);
  // An empty value is usually a shell variable that is not set, and must not drop a precondition.
  if (option.value && !value) throw usageError(`--${name} needs a value: --${name} ${option.value}`);
  if (option.choices && !option.choices.includes(value!)) {
    throw usageError(`--${name} takes ${option.choices.join(" or ")}, not ${quote(value)}`);
  }
}

function unknownWordError(kind: string, word: string | undefined, known: string[]): Failure {
  if (word === undefined) return usageError(`Name a ${kind}: ${known.join(", ")}`);
  const [closest] = known.filter((one) => similarity(word, one) >= 0.75)
    .sort((a, b) => similarity(word, b) - similarity(word, a));
  return usageError(`Unknown ${kind} ${quote(word)}${closest ? `. Did you mean ${closest}?` : ""}`);
}

/** Scores two words from 0 to 1 by the letters that they share. Order is ignored, so most typos score high. */
function similarity(a: string, b: string): number {
  const [ours, theirs] = [a, b].map((word) => new Set(word.toLowerCase().replaceAll("-", "")));
  return 2 * [...ours].filter((letter) => theirs.has(letter)).length / (ours.size + theirs.size);
}
