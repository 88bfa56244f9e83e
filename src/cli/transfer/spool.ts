import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";
import { closeSync, openSync, readSync, unlinkSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { nextTurn } from "../../../ordering/next_turn.ts";
import { parseExactJson, stringifyExactJson } from "../../resource/exact_number.ts";
import type { Context } from "../context.ts";
import { fileFailure } from "../failure.ts";
import { decodeLines } from "../input/lines.ts";

const CHUNK_BYTES = 256 * 1024;

/** A list of JSON values that can be read many times, and is kept on disk once it outgrows one chunk. */
export class Spool<T> implements AsyncIterable<T> {
  count = 0;
  readonly #context: Context;
  #file: number | undefined;
  #size = 0;
  #pending = "";

  constructor(context: Context) {
    this.#context = context;
  }

  add(value: T): void {
    this.count++;
    this.#pending += stringifyExactJson(value) + "\n";
    if (this.#pending.length < CHUNK_BYTES) return;
    try {
      const file = this.#file ??= this.#open();
      const bytes = Buffer.from(this.#pending);
      for (let done = 0; done < bytes.length;) {
        done += writeSync(file, bytes, done, bytes.length - done, this.#size + done);
      }
      this.#size += bytes.length;
      this.#pending = "";
    } catch (error) {
      throw fileFailure(error, "write a temporary file in", tmpdir());
    }
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<T> {
    for await (const { text } of decodeLines(this.#chunks())) yield parseExactJson(text, "literal") as T;
  }

  async *#chunks(): AsyncGenerator<Uint8Array> {
    const buffer = Buffer.alloc(CHUNK_BYTES);
    for (let position = 0; position < this.#size;) {
      await nextTurn(); // Yields to the event loop, so that a signal can be handled.
      this.#context.signal.throwIfAborted();
      const length = readSync(this.#file!, buffer, 0, CHUNK_BYTES, position);
      if (length === 0) throw new Error("The temporary file was cut short");
      position += length;
      yield buffer.subarray(0, length);
    }
    yield Buffer.from(this.#pending);
  }

  /** Creates the temporary file and unlinks it at once, so that not even a crash leaves the data behind. */
  #open(): number {
    const path = join(tmpdir(), `ratchet-${randomUUID()}`);
    const file = openSync(path, "wx+", 0o600);
    this.#context.defer(() => closeSync(file));
    unlinkSync(path);
    return file;
  }
}
