import { codeOf, fileFailure, Interruption } from "./failure.ts";

/** The part of a Node stream that the command writes to. */
export interface OutputStream {
  readonly isTTY?: boolean;
  write(text: string, done: (error?: Error | null) => void): unknown;
  on(event: "error", listener: () => void): unknown;
}

/** The part of `process` that the command uses. */
export interface Host {
  readonly stdin: AsyncIterable<Uint8Array> & { readonly isTTY?: boolean };
  readonly stdout: OutputStream;
  readonly stderr: OutputStream;
  readonly env: Record<string, string | undefined>;
}

const CONTROL_CHARACTERS = /[\p{Cc}\u061c\u200e\u200f\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const USERINFO = /:\/\/(.+)@/s;
const PASSWORD_PARAMETER = /[?&](?:ssl)?password=([^&]+)/g;
const ERASE_LINE = "\r\x1b[K";
const PROGRESS_MS = { terminal: 100, log: 5000 };

/**
 * Escapes control and text-direction characters, which a terminal would act on. The escapes are JSON's, so JSON keeps
 * its meaning.
 */
export function printable(text: string): string {
  return text.replace(CONTROL_CHARACTERS, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** The `user:password` of a URL. */
export function userinfoOf(text: string): string | undefined {
  return USERINFO.exec(text)?.[1];
}

/** The writer of all output. It escapes control characters, and keeps passwords out of messages. */
export class Terminal {
  /** Leaves out progress. */
  quiet = false;
  readonly #host: Host;
  /** Each text that must not be shown, with what stands in for it. */
  readonly #secrets = new Map<string, string>();
  #progressAt = performance.now();
  #progressShown = false;
  #lastNote: Promise<unknown> = Promise.resolve();

  constructor(host: Host) {
    this.#host = host;
    // A write's callback gets the error too. With no listener, the event would end the process.
    for (const stream of [host.stdout, host.stderr]) stream.on("error", ignore);
  }

  /** Hides this URL's `user:password`, if it has one, in every later message. */
  redact(url: string): void {
    const userinfo = userinfoOf(url);
    if (userinfo) this.#hide(`${userinfo}@`, "***@");
    for (const [, password] of url.matchAll(PASSWORD_PARAMETER)) this.#hide(`password=${password}`, "password=***");
  }

  #hide(secret: string, standIn: string): void {
    this.#secrets.set(secret, standIn);
    this.#secrets.set(JSON.stringify(secret).slice(1, -1), standIn);
  }

  /** Writes lines to standard output, and waits for a slow reader. */
  async print(lines: readonly string[]): Promise<void> {
    if (lines.length === 0) return;
    if (this.#host.stdout.isTTY) this.#toStderr("");
    const error = await write(this.#host.stdout, lines.map((line) => printable(line) + "\n").join(""));
    if (error) throw codeOf(error) === "EPIPE" ? new Interruption(0) : fileFailure(error, "write", "standard output");
  }

  /** Writes a message to standard error. */
  note(message: string): void {
    for (const [secret, standIn] of this.#secrets) message = message.replaceAll(secret, standIn);
    this.#toStderr(message.split("\n").map((line) => printable(line) + "\n").join(""));
  }

  /** Shows how far a long job has got: in place on a terminal, and now and then in a log. */
  progress(stage: string, done: number, total?: number): void {
    const { isTTY } = this.#host.stderr;
    const now = performance.now();
    if (this.quiet || now - this.#progressAt < PROGRESS_MS[isTTY ? "terminal" : "log"]) return;
    this.#progressAt = now;
    this.#toStderr(`${stage} ${done}${total === undefined ? "" : ` of ${total}`}${isTTY ? "" : "\n"}`);
    this.#progressShown = isTTY === true;
  }

  /** Clears the progress line, and waits for the messages to be written. */
  async finish(): Promise<void> {
    this.#toStderr("");
    await this.#lastNote;
  }

  #toStderr(text: string): void {
    if (this.#progressShown) text = ERASE_LINE + text;
    this.#progressShown = false;
    if (text) this.#lastNote = write(this.#host.stderr, text);
  }
}

/**
 * Writes text, and resolves to the error if there is one, whether the stream throws it or passes it to the callback.
 */
function write(stream: OutputStream, text: string): Promise<unknown> {
  return new Promise((resolve) => stream.write(text, resolve)).catch((error) => error);
}

function ignore(): void {}
