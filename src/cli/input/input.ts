/**
 * Reads the JSON, JSON Lines or YAML that a user gives to `save` and `import`. Every error names its line, and input
 * that parsing would silently change is refused.
 *
 * @module
 */
import { Buffer } from "node:buffer";
import { createReadStream } from "node:fs";
import { quote } from "../../../ordering/quote.ts";
import type { Options } from "../arguments.ts";
import type { Context } from "../context.ts";
import { Failure, fileFailure, LineError, usageError } from "../failure.ts";
import type { Document } from "./document.ts";
import { JsonReader } from "./json.ts";
import { decodeLines } from "./lines.ts";

/** The option that {@linkcode Input.open} reads. */
export const FORMAT_OPTION: Options = {
  format: {
    value: "FORMAT",
    choices: ["json", "jsonl", "yaml"],
    help: "json, jsonl or yaml (default: by the file's name, or else its first character)",
  },
};

const FORMATS: Record<string, string> = { json: "json", jsonl: "jsonl", ndjson: "jsonl", yaml: "yaml", yml: "yaml" };

/** Text that the user gave, as JSON, JSON Lines or YAML. */
export class Input {
  private constructor(
    readonly name: string,
    readonly chunks: AsyncIterable<Uint8Array>,
    readonly format: string | undefined,
  ) {}

  /** A file, or standard input for `-` or no path. */
  static open({ args, host, signal }: Context, path: string | undefined): Input {
    const format = args.text("format");
    if (path !== undefined && path !== "-") {
      const extension = /\.(jsonl?|ndjson|ya?ml)$/i.exec(path)?.[1].toLowerCase() ?? "";
      return new Input(quote(path), untilAborted(fileChunks(path), signal), format ?? FORMATS[extension]);
    }
    if (path === undefined && host.stdin.isTTY) throw usageError(`Name a file, pipe one in, or give "-" to type it`);
    return new Input("Standard input", untilAborted(host.stdin, signal), format);
  }

  /** Text from the command line. `name` is what errors call it. */
  static ofText(name: string, text: string, format: string): Input {
    return new Input(name, textChunks(text), format);
  }

  /** The values, one at a time. With `splitArrays`, an outermost array stands for its items. */
  async *documents(splitArrays: boolean): AsyncGenerator<Document> {
    const json = new JsonReader({ splitArrays, onePerLine: this.format === "jsonl" });
    const yaml: string[] = [];
    let format = this.format;
    let blank = true;
    for await (const line of decodeLines(this.chunks)) {
      if (blank && line.text.trim() !== "") {
        blank = false;
        if (/^\s*```/.test(line.text)) {
          throw new LineError(line.number, "it is a Markdown code fence; remove both fences");
        }
        format ??= /^\s*[{[]/.test(line.text) ? "json" : "yaml";
      }
      if (format === undefined || format === "yaml") yaml.push(line.text + "\n");
      else yield* json.read(line);
    }
    if (blank) throw new Failure("invalid", `${this.name} is empty`);
    if (format === "yaml") yield* (await import("./yaml.ts")).readYaml(yaml.join(""), splitArrays);
    else json.end();
  }

  /** Reads the input's one value, and fails if it has none or several. */
  async document(): Promise<Document> {
    let only: Document | undefined;
    for await (const document of this.documents(false)) {
      if (only) throw new LineError(document.line, "a second value starts here; save takes one, and import takes many");
      only = document;
    }
    if (!only) throw new Failure("invalid", `${this.name} holds no value`);
    return only;
  }

  /** Adds the input's name and the line to an error about one of its lines. */
  withLocation(error: unknown): unknown {
    return error instanceof LineError
      ? new Failure(error.code, `${this.name}, line ${error.line}: ${error.message}`)
      : error;
  }
}

async function* fileChunks(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(path);
  } catch (error) {
    throw fileFailure(error, "read", path);
  }
}

async function* textChunks(text: string): AsyncGenerator<Uint8Array> {
  yield Buffer.from(text);
}

/**
 * Iterates until the signal aborts. A pending read is abandoned, since that of a pipe or terminal cannot be cancelled.
 */
async function* untilAborted<T>(source: AsyncIterable<T>, signal: AbortSignal): AsyncGenerator<T> {
  const iterator = source[Symbol.asyncIterator]();
  let interrupt: (reason: unknown) => void;
  const onAbort = () => interrupt(signal.reason);
  signal.throwIfAborted();
  signal.addEventListener("abort", onAbort);
  try {
    while (true) {
      const next = await new Promise<IteratorResult<T>>((resolve, reject) => {
        interrupt = reject;
        iterator.next().then(resolve, reject);
      });
      if (next.done) return;
      yield next.value;
      signal.throwIfAborted();
    }
  } finally {
    signal.removeEventListener("abort", onAbort);
    if (!signal.aborted) await iterator.return?.();
  }
}
