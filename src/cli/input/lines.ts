import { Buffer, isUtf8 } from "node:buffer";
import { LineError } from "../failure.ts";

/** One line of the input, numbered from 1, without its line ending. */
export interface Line {
  readonly number: number;
  readonly text: string;
}

type Encoding = "utf-8" | "utf-16le" | "utf-16be";

/** A limit below the longest string that JavaScript engines can hold. */
const MAX_LINE_LENGTH = 256 * 1024 * 1024;
const NON_ASCII = /[\u0080-\uffff]/;
const LONE_SURROGATE = /\p{Cs}/u;

/** Decodes UTF-8 or UTF-16 with any line ends. Bytes that are neither are refused, never replaced. */
export async function* decodeLines(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Line> {
  let encoding: Encoding | undefined;
  let bytes = Buffer.alloc(0);
  let partial = "";
  let afterReturn = false;
  let number = 1;

  function* completeLines(): Generator<Line> {
    encoding ??= detectEncoding(bytes);
    const whole = bytes.subarray(0, encoding === "utf-8" ? bytes.length : bytes.length & ~1);
    bytes = bytes.subarray(whole.length);
    if (whole.length === 0) return;
    // UTF-8 stays as one character a byte until it is in lines, so that a bad byte has a line number.
    const units = (encoding === "utf-16be" ? whole.swap16() : whole).toString(
      encoding === "utf-8" ? "latin1" : "utf16le",
    );
    const pieces = units.slice(afterReturn && units[0] === "\n" ? 1 : 0).split(/\r\n?|\n/);
    afterReturn = units.endsWith("\r");
    pieces[0] = partial + pieces[0];
    if (pieces[0].length > MAX_LINE_LENGTH) throw new LineError(number, "it is over 256 MiB long", "too_large");
    partial = pieces.pop()!;
    for (const piece of pieces) yield decode(piece, encoding, number++);
  }

  for await (const chunk of chunks) {
    bytes = Buffer.concat([bytes, chunk]);
    if (encoding || bytes.length >= 4) yield* completeLines();
  }
  yield* completeLines();
  if (bytes.length > 0) throw new LineError(number, "the UTF-16 text ends in the middle of a character");
  if (partial) yield decode(partial, encoding!, number);
}

/** Detects the encoding from the byte-order mark or, as JSON and YAML allow, from the first character's zero bytes. */
function detectEncoding(bytes: Buffer): Encoding {
  const start = bytes.toString("hex", 0, 4);
  if (/^(0000|fffe0000|..000000)/.test(start)) throw new LineError(1, "it is UTF-32 or not text; save it as UTF-8");
  if (/^(1f8b|504b0304)/.test(start)) throw new LineError(1, "it is compressed; unpack it first");
  if (/^(fffe|..00)/.test(start)) return "utf-16le";
  return /^(feff|00)/.test(start) ? "utf-16be" : "utf-8";
}

function decode(units: string, encoding: Encoding, number: number): Line {
  if (!NON_ASCII.test(units)) return { number, text: units };
  const bytes = encoding === "utf-8" ? Buffer.from(units, "latin1") : undefined;
  if (bytes ? !isUtf8(bytes) : LONE_SURROGATE.test(units)) {
    throw new LineError(number, `it is not valid ${encoding.toUpperCase()}; save the file as UTF-8`);
  }
  // Files that were joined together have a byte-order mark where each one began.
  return { number, text: (bytes?.toString() ?? units).replace(/^\ufeff+/, "") };
}
