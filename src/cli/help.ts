import { COMMON_OPTIONS, type Options } from "./arguments.ts";
import type { Command } from "./command.ts";
import { Table } from "./table.ts";

const STORES = [
  "sqlite:PATH",
  "etcd://[USER:PASSWORD@]HOST:PORT[,…][?prefix=TEXT]",
  "etcds://…[?ca=PATH&cert=PATH&key=PATH]",
  "kubernetes://NAMESPACE[?kubeconfig=PATH&context=NAME]",
  "postgres://USER:PASSWORD@HOST:PORT[,…]/DATABASE[?schema=NAME]",
  "memory:",
];

const EXIT_CODES = [
  "0 done, 1 unexpected, 2 usage, 3 not found, 4 conflict, 5 bad input, 6 unavailable, 7 denied,",
  "8 outcome unknown, 9 corrupt, 10 check failed, 11 compacted, 12 no space, 130 interrupted",
];

/** The lines of `ratchet --help`. */
export function overview(commands: readonly Command[]): string[] {
  return [
    "Usage: ratchet COMMAND [OPTIONS]",
    "",
    "Reads, writes and moves JSON resources on SQLite, etcd, Kubernetes or Postgres.",
    ...section("Commands", new Table().lines(commands.map((command) => [synopsis(command), command.summary]))),
    ...section("Options", optionLines(COMMON_OPTIONS)),
    ...section("Stores", STORES),
    ...section("Exit codes", EXIT_CODES),
    "",
    "Run `ratchet COMMAND --help` for a command's options and examples.",
  ];
}

/** The lines of `ratchet COMMAND --help`. */
export function helpFor(command: Command): string[] {
  return [
    `Usage: ratchet ${synopsis(command)} [OPTIONS]`,
    "",
    `${command.summary}.`,
    ...command.details?.split("\n") ?? [],
    ...section("Options", optionLines(command.options)),
    ...section("Common options", optionLines(COMMON_OPTIONS)),
    ...section("Examples", command.examples),
  ];
}

function synopsis({ name, operands }: Command): string {
  return [name, ...operands].join(" ");
}

function optionLines(options: Options): string[] {
  return new Table().lines(
    Object.entries(options).map((
      [name, { short, value = "", help }],
    ) => [`${short ? `-${short},` : "   "} --${name} ${value}`, help]),
  );
}

function section(title: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : ["", `${title}:`, ...lines.map((line) => `  ${line}`)];
}
