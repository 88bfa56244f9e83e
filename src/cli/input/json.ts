import { quote } from "../../../ordering/quote.ts";
import { parseExactJson } from "../../resource/exact_number.ts";
import { LineError } from "../failure.ts";
import type { Document } from "./document.ts";
import type { Line } from "./lines.ts";

const TOKEN_START = /[^ \t]/g;
const WORD = /[\w.+-]+|./suy;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$/;
const KEYWORDS = ["true", "false", "null"];
const NOT_LITERAL = /[\\\p{Cc}]/u;
/** A nesting limit that only bounds the work. It is far above the store's own, which has the better message. */
const MAX_DEPTH = 1000;

/** The parser's state: what the next token may be. */
type Expected = "value" | "value or end" | "name" | "name or end" | "colon" | "comma or end";

/**
 * Reads JSON, JSON Lines, or any other run of JSON values, holding one value at a time. `JSON.parse` builds each, but
 * by itself it gives no line, and takes the last of two fields with one name.
 */
export class JsonReader {
  readonly #splitArrays: boolean;
  /** For each open object, its names so far; for each open array, nothing. */
  readonly #open: (Set<string> | undefined)[] = [];
  #expected: Expected = "value";
  #document: { line: number; depth: number; text: string } | undefined;
  #line = 0;
  /** Whether values have come one per line. If so, a value that runs past its line is blamed, not the next line. */
  #onePerLine: boolean;

  /** With `splitArrays`, an outermost array stands for its items. */
  constructor({ splitArrays = false, onePerLine = false }) {
    this.#splitArrays = splitArrays;
    this.#onePerLine = onePerLine;
  }

  /** Parses one more line, and yields the values that end on it. */
  *read({ number, text }: Line): Generator<Document> {
    let from = 0;
    for (let end = 0;;) {
      TOKEN_START.lastIndex = end;
      const start = TOKEN_START.exec(text)?.index;
      if (start === undefined) break;
      this.#line = number;
      const token = this.#tokenAt(text, start);
      end = start + token.length;

      const depth = this.#open.length;
      const isList = this.#splitArrays && depth === 0 && token === "[";
      if (!this.#document && !isList && token !== "," && token !== "]") {
        this.#document = { line: number, depth, text: "" };
        from = start;
      }
      this.#accept(token, start);
      if (this.#document?.depth !== this.#open.length) continue;
      const { line, text: before } = this.#document;
      this.#document = undefined;
      this.#onePerLine = line === number && this.#open.length === 0;
      yield { line, value: parseExactJson(before + text.slice(from, end), "literal") };
    }
    if (this.#document) this.#document.text += text.slice(from);
  }

  /** Marks the end of the input, and fails if a value is incomplete. */
  end(): void {
    if (this.#open.length === 0) return;
    throw new LineError(this.#document?.line ?? this.#line, "the input ends before this JSON value does");
  }

  #tokenAt(text: string, start: number): string {
    if (text[start] !== '"') {
      WORD.lastIndex = start;
      return WORD.exec(text)![0];
    }
    for (let end = start; (end = text.indexOf('"', end + 1)) >= 0;) {
      let backslashes = 0;
      while (text[end - 1 - backslashes] === "\\") backslashes++;
      if (backslashes % 2 === 0) return text.slice(start, end + 1);
    }
    throw this.#malformed("a string has no closing quote", start);
  }

  #accept(token: string, at: number): void {
    const expected = this.#expected;
    const names = this.#open.at(-1);
    const closer = names ? "}" : "]";

    if (token === closer && expected.endsWith("or end")) {
      this.#open.pop();
      this.#endValue();
    } else if (expected === "comma or end") {
      if (token !== ",") throw this.#unexpected(`"," or "${closer}"`, token, at);
      this.#expected = names ? "name" : "value";
    } else if (expected === "colon") {
      if (token !== ":") throw this.#unexpected(`":"`, token, at);
      this.#expected = "value";
    } else if (expected.startsWith("name")) {
      if (token[0] !== '"') throw this.#unexpected("a field's name in double quotes", token, at);
      const name = this.#stringOf(token, at);
      if (names!.has(name)) throw new LineError(this.#line, `the field ${quote(name)} appears twice in one object`);
      names!.add(name);
      this.#expected = "colon";
    } else if (token === "{" || token === "[") {
      if (this.#open.push(token === "{" ? new Set() : undefined) > MAX_DEPTH) {
        throw this.#malformed("it nests too deep", at);
      }
      this.#expected = token === "{" ? "name or end" : "value or end";
    } else {
      this.#checkScalar(token, at);
      this.#endValue();
    }
  }

  #checkScalar(token: string, at: number): void {
    if (token[0] === '"') this.#stringOf(token, at);
    else if (!NUMBER.test(token) && !KEYWORDS.includes(token)) throw this.#unexpected("a value", token, at);
  }

  #endValue(): void {
    this.#expected = this.#open.length === 0 ? "value" : "comma or end";
  }

  #stringOf(token: string, at: number): string {
    try {
      return NOT_LITERAL.test(token) ? JSON.parse(token) : token.slice(1, -1);
    } catch {
      throw this.#malformed("a string has a bad escape or a raw control character", at);
    }
  }

  /** The error for a token in the wrong place. It never quotes a string, which may be a secret. */
  #unexpected(wanted: string, token: string, at: number): LineError {
    if (this.#open.length > 0 && /^[\]}]$/.test(token) && /^(name|value)$/.test(this.#expected)) {
      return this.#malformed(`expected ${wanted} before ${quote(token)}; JSON allows no trailing comma`, at);
    }
    const hint = token === "/" || token === "#" ? "; JSON allows no comments" : "";
    const point = token.codePointAt(0)!;
    const shown = point > 126 ? `U+${point.toString(16).toUpperCase().padStart(4, "0")}` : quote(token);
    return this.#malformed(`expected ${wanted} but found ${token[0] === '"' ? "a string" : shown}${hint}`, at);
  }

  #malformed(problem: string, at: number): LineError {
    const start = this.#document?.line ?? this.#line;
    if (start < this.#line && this.#onePerLine) return new LineError(start, "the line ends before its JSON value does");
    const within = start < this.#line ? `, in the value that starts on line ${start}` : "";
    return new LineError(this.#line, `bad JSON at column ${at + 1}${within}: ${problem}`);
  }
}
