import { parseArgs } from "node:util";
import { quote } from "../../ordering/quote.ts";
import { type Command, COMMON_OPTIONS, type Option, type Options } from "./command.ts";
import { Failure } from "./failure.ts";
import { loginOf } from "./terminal.ts";

/** A command line, taken apart. */
export class Arguments {
  readonly command: Command | undefined;
  readonly operands: string[];
  readonly #given: { name: string; rawName: string; value?: string; inlineValue?: boolean }[];

  /** Never fails, so that even a wrong command line can ask for help or for its error as JSON. */
  constructor(args: readonly string[], readonly commands: readonly Command[]) {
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

  /** The command, if it can run with these arguments. */
  check(): Command {
    const { command, operands } = this;
    if (command?.name !== "copy" && operands.some((operand) => /^[\w+-]+:\/\//.test(operand) && loginOf(operand))) {
      throw usage("A store's URL goes after --store");
    }
    if (!command) throw unknown("command", operands[0], this.commands.map(({ name }) => name));

    const options = { ...COMMON_OPTIONS, ...command.options };
    for (const { name, rawName, value, inlineValue } of this.#given) {
      if (!Object.hasOwn(options, name)) throw unknown("option", rawName, Object.keys(options).map((n) => `--${n}`));
      checkValue(name, options[name], !inlineValue && value?.startsWith("--") ? undefined : value);
      if (options[name].value && !options[name].multiple && this.list(name).length > 1) {
        throw usage(`--${name} is given more than once`);
      }
    }
    const missing = command.operands[operands.length];
    if (missing && !missing.startsWith("[")) throw usage(`${command.name} needs ${missing}`);
    if (operands.length > command.operands.length) {
      throw usage(`Too many arguments: ${command.name} takes ${command.operands.join(" ") || "none"}`);
    }
    return command;
  }

  has(name: string): boolean {
    return this.#given.some((option) => option.name === name);
  }

  list(name: string): string[] {
    return this.#given.filter((option) => option.name === name).map(({ value }) => value ?? "");
  }

  text(name: string): string | undefined {
    return this.list(name)[0];
  }

  number(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (!/^\d+(\.\d+)?$/.test(text)) throw usage(`--${name} takes a number, not ${quote(text)}`);
    return Number(text);
  }

  /** Refuses `name` together with any of `others`, one of which would have to be ignored. */
  exclude(name: string, others: readonly string[]): void {
    const other = this.has(name) && others.find((one) => this.has(one));
    if (other) throw usage(`--${name} does not go with --${other}`);
  }
}

export function usage(message: string): Failure {
  return new Failure("usage", message);
}

function checkValue(name: string, option: Option, value: string | undefined): void {
  if (!option.value && value !== undefined) throw usage(`--${name} takes no value`);
  // An empty value is usually a shell variable that is not set, and must not drop a precondition.
  if (option.value && !value) throw usage(`--${name} needs a value: --${name} ${option.value}`);
  if (option.choices && !option.choices.includes(value!)) {
    throw usage(`--${name} takes ${option.choices.join(" or ")}, not ${quote(value)}`);
  }
}

function unknown(kind: string, word: string | undefined, known: string[]): Failure {
  if (word === undefined) return usage(`Name a ${kind}: ${known.join(", ")}`);
  const [closest] = known.filter((one) => likeness(word, one) >= 0.75)
    .sort((a, b) => likeness(word, b) - likeness(word, a));
  return usage(`Unknown ${kind} ${quote(word)}${closest ? `. Did you mean ${closest}?` : ""}`);
}

/** The share of letters that two words have in common, which survives most typing slips. */
function likeness(a: string, b: string): number {
  const [ours, theirs] = [a, b].map((word) => new Set(word.toLowerCase().replaceAll("-", "")));
  return 2 * [...ours].filter((letter) => theirs.has(letter)).length / (ours.size + theirs.size);
}
